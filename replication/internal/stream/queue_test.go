package stream

import (
	"bytes"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core/memstore"
)

func TestAQueueReleasesItsBlocksWhetherOrNotTheyAreSent(t *testing.T) {
	var sent bytes.Buffer
	_, broken := io.Pipe()
	require.NoError(t, broken.Close())
	for w, want := range map[io.Writer]error{&sent: nil, broken: io.ErrClosedPipe} {
		block, err := memstore.NewBlock(4)
		require.NoError(t, err)
		copy(block.Bytes(), "tail")
		var q queue
		q.add([]byte("head"))
		q.share(block)
		block.Release()
		require.ErrorIs(t, q.writeTo(w), want)
		require.Panics(t, block.Retain, "nobody holds it any more")
	}
	require.Equal(t, "headtail", sent.String())
}
