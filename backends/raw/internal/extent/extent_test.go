package extent

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWritesOutOfOrderEndAsOneExtent(t *testing.T) {
	var c Chain
	c.Append(Run{100, 6})
	c.Append(Run{106, 4})
	require.True(t, c.MarkWritten(6, 2))
	require.True(t, c.MarkWritten(2, 2))
	require.Equal(t, []Piece{
		{Run{101, 1}, false}, {Run{102, 2}, true}, {Run{104, 2}, false}, {Run{106, 2}, true}, {Run{108, 1}, false},
	}, c.Pieces(1, 8))
	require.False(t, c.MarkWritten(7, 1))

	require.True(t, c.MarkWritten(0, 7))
	require.Equal(t, Chain{{Run: Run{100, 10}, Written: 8}}, c)
	require.Equal(t, []Extent{{Run: Run{105, 5}, Offset: 5, Written: 3}}, c.Cut(5))
}

func TestTakePrefersTheNextBlocksThenTheTightestFitThenTheLargestRuns(t *testing.T) {
	f, err := FreeAround(Run{0, 30}, []Run{{14, 1}, {10, 1}})
	require.NoError(t, err)
	require.Equal(t, []Run{{15, 2}}, f.Take(2, 15))
	require.Equal(t, []Run{{11, 2}}, f.Take(2, 29))
	require.Equal(t, []Run{{17, 13}, {0, 2}}, f.Take(15, 13))

	for _, r := range []Run{{0, 2}, {17, 13}, {11, 2}, {15, 2}, {10, 1}, {14, 1}} {
		f.Give(r)
	}
	require.Equal(t, &Free{runs: []Run{{0, 30}}, blocks: 30}, f)
}
