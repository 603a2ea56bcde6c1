//go:build unix

package trust

import (
	"crypto/tls"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAHandshakeDoesNotWaitForFilesThatHang(t *testing.T) {
	files := selfSigned(t)
	config, err := files.Load()
	require.NoError(t, err)
	require.NoError(t, os.Remove(files.Cert))
	require.NoError(t, syscall.Mkfifo(files.Cert, 0o600)) // Reading it blocks while this test has it open.
	pipe, err := os.OpenFile(files.Cert, os.O_RDWR, 0)
	require.NoError(t, err)
	defer func() { _, _ = os.Remove(files.Cert), pipe.Close() }()

	time.Sleep(lookAgain)
	got := make(chan *tls.Certificate, 1)
	go func() {
		certificate, _ := config.GetCertificate(nil)
		got <- certificate
	}()
	select {
	case certificate := <-got:
		require.NotNil(t, certificate)
	case <-time.After(30 * time.Second):
		t.Fatal("the handshake hangs")
	}
}
