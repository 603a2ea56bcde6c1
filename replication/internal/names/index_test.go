package names

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

func TestIndexAgreesWithAMapWhateverTheHashes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		hash  func() uint32
		names int
	}{
		"even":             {random.Uint32, 50_000},
		"at the very end":  {func() uint32 { return ^random.Uint32N(50) }, 500},
		"at the beginning": {func() uint32 { return random.Uint32N(50) }, 500},
	} {
		t.Run(name, func(t *testing.T) {
			var index Index
			defer index.Close()
			hashes, model := map[core.ChunkID]uint32{}, map[uint32][]core.ChunkID{}
			check := func(hash uint32) {
				var found []core.ChunkID
				for _, match := range index.Find(hash) {
					found = append(found, match.ID())
				}
				require.True(t, slices.Equal(slices.Sorted(slices.Values(model[hash])), found), "hash %x", hash)
			}
			remove := func(id core.ChunkID) {
				hash := hashes[id]
				index.Remove(hash, id)
				delete(hashes, id)
				model[hash] = slices.DeleteFunc(model[hash], func(other core.ChunkID) bool { return other == id })
				check(hash)
			}
			for range 3 * c.names {
				id, hash := core.ChunkID(1+random.IntN(c.names)), c.hash()
				check(hash)
				if _, ok := hashes[id]; ok {
					remove(id)
				}
				require.NoError(t, index.Add(hash, id))
				hashes[id], model[hash] = hash, append(model[hash], id)
				check(hash)
			}
			if name == "even" {
				require.LessOrEqual(t, index.RAM(), int64(16*len(hashes)))
			}
			for id := range hashes {
				remove(id)
			}
			require.Zero(t, index.RAM())
		})
	}
}

func FuzzParse(f *testing.F) {
	f.Add((&Entry{Name: []byte("name"), Value: []byte("value"), Deadline: 7}).Append(nil))
	f.Fuzz(func(t *testing.T, chunk []byte) {
		if e, ok := Parse(chunk); ok {
			again, ok := Parse(e.Append(nil))
			require.True(t, ok)
			require.Equal(t, e, again)
		}
	})
}

func TestIndexFitsWhatASplitHasLeft(t *testing.T) {
	var x Index
	defer x.Close()
	const count = 100_000
	hash := func(id core.ChunkID) uint32 { return uint32(id) * 2654435761 }
	for id := core.ChunkID(1); id <= count; id++ {
		require.NoError(t, x.Add(hash(id), id))
	}
	for id := core.ChunkID(1); id <= count; id += 2 {
		x.Remove(hash(id), id)
	}
	x.Fit()
	require.Less(t, x.RAM(), int64(15*count/2))
	require.Len(t, x.Find(hash(count)), 1)
}
