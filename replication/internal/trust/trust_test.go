package trust

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/inproc"
)

// selfSigned returns the files of a node on the host "node" that is its own CA.
func selfSigned(t *testing.T) Files {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"node"}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	certificate, errCertificate := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, errKey := x509.MarshalPKCS8PrivateKey(private)
	path := filepath.Join(t.TempDir(), "node.pem")
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	require.NoError(t, errors.Join(errCertificate, errKey, os.WriteFile(path, text, 0o600)))
	return Files{CA: path, Cert: path, Key: path}
}

func TestAnyTransportCarriesOnlyWhatNodesSend(t *testing.T) {
	own, other, network := selfSigned(t), selfSigned(t), inproc.New()
	node, err := own.LoadNode(slog.New(slog.DiscardHandler), "node:1")
	require.NoError(t, err)
	listener, err := node.Secure(network).Listen(t.Context(), "node:1")
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()

	for files, accepted := range map[Files]bool{own: true, {CA: own.CA}: false, {CA: own.CA, Cert: other.Cert, Key: other.Key}: false} {
		config, err := files.Load()
		require.NoError(t, err)
		dialled, err := (&Node{Client: config}).Secure(network).Dial(t.Context(), "node:1")
		require.NoError(t, err)
		var writing sync.WaitGroup
		writing.Go(func() { _, _ = dialled.Write([]byte("x")) }) // The reader tells.
		conn, err := listener.Accept()
		require.NoError(t, err)
		_, err = conn.Read(make([]byte, 1))
		require.Equal(t, accepted, err == nil, "%v", err)
		writing.Wait()
		require.NoError(t, errors.Join(conn.Close(), dialled.Close()))
	}
}
