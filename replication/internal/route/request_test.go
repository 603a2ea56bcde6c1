package route

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

func TestRequestsAreBatchesThatReferToTheirLargeValues(t *testing.T) {
	puts, changes := operation{kind: put}, operation{kind: change}
	var wantPuts, wantChanges chunklog.Batch
	for i, size := range []int{0, 1, pieceSize, 1 << 20, pieceSize - 1, pieceSize - 1, 7, pieceSize} {
		id, value := core.ChunkID(i+1), bytes.Repeat([]byte{byte(i)}, size)
		puts.ids, puts.values = append(puts.ids, id), append(puts.values, value)
		wantPuts.Put(id, value)

		entry := names.Entry{Name: []byte("name"), Value: value, Deadline: int64(i)}
		changes.ids = append(changes.ids, id)
		changes.changes = append(changes.changes, names.Op{Kind: names.Set, Entry: entry, Number: 5})
		wantChanges.Put(id, entry.Append([]byte{byte(names.Set), 0, 5, 0, 0, 0, 0, 0, 0, 0}))
	}
	for want, op := range map[*chunklog.Batch]operation{&wantPuts: puts, &wantChanges: changes} {
		request, err := op.encode()
		require.NoError(t, err)
		sent := append(slices.Concat(request.Pieces...), request.Body...)
		require.True(t, bytes.Equal(want.Bytes(), sent[:len(sent)-requestTail]))
		decoded, err := decodeOperation(sent)
		require.NoError(t, err)
		require.Equal(t, op, decoded)

		for _, value := range puts.values {
			isValue := func(piece []byte) bool { return &piece[0] == &value[0] }
			require.True(t, len(value) < pieceSize || slices.ContainsFunc(request.Pieces, isValue))
		}
	}
}

func TestRequestAboveTheLargestBatchIsRefused(t *testing.T) {
	value := make([]byte, 1<<20)
	op := operation{kind: create, values: slices.Repeat([][]byte{value}, chunklog.MaxBatchSize/len(value))}
	_, err := op.encode()
	require.ErrorIs(t, err, core.ErrTooLarge)
	op.values = op.values[1:]
	_, err = op.encode()
	require.NoError(t, err)
}
