package resp

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHugeBuffersLoseTheirPagesAtOnce(t *testing.T) {
	if os.Getpagesize() > 8<<10 {
		t.Skip("Go aligns large buffers to only 8 KiB")
	}
	value := strings.Repeat("v", hugeBuffer)
	var w Writer
	w.Command("ECHO", value)

	var r RequestReader
	var args [][]byte
	for source := bytes.NewReader(w.Bytes()); args == nil; args, _ = r.Next() {
		require.NoError(t, r.Fill(source))
	}
	request, reply := args[1][:hugeBuffer/2], w.Bytes()[:hugeBuffer/2]
	require.Equal(t, len(request), bytes.Count(request, []byte("v")))
	r.Shrink()
	w.Release()
	require.False(t, bytes.ContainsRune(request, 'v'))
	require.False(t, bytes.ContainsRune(reply, 'v'))
}
