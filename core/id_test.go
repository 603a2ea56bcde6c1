package core_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

func ExampleChunkID() {
	id := core.NewChunkID(7, 255)
	fmt.Println(id, id.Creator(), id.Local())
	// Output: 00070000000000ff 7 255
}

func TestChunkIDSurvivesText(t *testing.T) {
	for _, id := range []core.ChunkID{0, core.NewChunkID(1, 1), core.NewChunkID(0xffff, core.MaxLocalID)} {
		for _, text := range []string{id.String(), strings.ToUpper(id.String())} {
			parsed, err := core.ParseChunkID(text)
			require.NoError(t, err)
			require.Equal(t, id, parsed)
		}
	}
}

func TestMalformedChunkIDIsRefusedBriefly(t *testing.T) {
	for _, text := range []string{"", "1", "0x00000000000001", "000000000000000g", strings.Repeat("0", 1<<20)} {
		_, err := core.ParseChunkID(text)
		require.ErrorContains(t, err, "16 hex digits")
		require.Less(t, len(err.Error()), 100)
	}
}

func TestZoneIDKeepsItsParts(t *testing.T) {
	id := core.NewZoneID(0xabcd, 0xffffffff)
	require.Equal(t, core.NodeID(0xabcd), id.Creator())
	require.Equal(t, uint32(0xffffffff), id.Number())
	require.Equal(t, "abcd0000ffffffff", id.String())
}
