package layout

import (
	"bytes"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/core"
)

// flat is an Image that panics on I/O beyond its end.
type flat []byte

func (f flat) ReadAt(p []byte, off int64) (int, error)  { return copy(p, f[off:][:len(p)]), nil }
func (f flat) WriteAt(p []byte, off int64) (int, error) { return copy(f[off:][:len(p)], p), nil }
func (f flat) Sync() error                              { return nil }
func (f flat) Close() error                             { return nil }
func (f flat) Size() int64                              { return int64(len(f)) }

// FuzzLoad puts a header, a root and entries in the first copies of a sound store.
// With forge it gives them the right checksums, so that they reach the parsers.
func FuzzLoad(f *testing.F) {
	h, err := NewHeader(MinSize, MinBlockSize)
	require.NoError(f, err)
	sound := make(flat, MinSize)
	require.NoError(f, Format(sound, h))
	store, err := Load(sound, MinBlockSize)
	require.NoError(f, err)
	require.NoError(f, store.Index.Commit(Update{Logs: map[string]extent.Chain{
		"chained": {{Run: extent.Run{Start: 11, Blocks: 2}, Written: 2}, {Run: extent.Run{Start: 5, Blocks: 4}, Written: 1}},
		"empty":   nil,
		"small":   {{Run: extent.Run{Start: 20, Blocks: 1}}},
	}}))
	const rootAt, pageAt = MinBlockSize, 2 * MinBlockSize
	seeds := [][]byte{sound[:recordSize], sound[rootAt:][:recordSize], sound[pageAt:][:4*recordSize]}
	f.Add(seeds[0], seeds[1], seeds[2], false)
	for part, seed := range seeds { // Every field, too small and too large.
		for at := range seed {
			for _, value := range []byte{0, 1, 0xff} {
				if at%recordSize < 30 && seed[at] != value && (value == 0xff || seed[at] != 0) {
					edited := [][]byte{seeds[0], seeds[1], seeds[2]}
					edited[part] = bytes.Clone(seed)
					edited[part][at] = value
					f.Add(edited[0], edited[1], edited[2], true)
				}
			}
		}
	}

	f.Fuzz(func(t *testing.T, header, rootRecord, entries []byte, forge bool) {
		image := flat(bytes.Clone(sound))
		page := image[pageAt:][:MinBlockSize]
		copy(image[:recordSize], header)
		copy(image[rootAt:][:recordSize], rootRecord)
		copy(page, entries)
		if forge {
			for slot := range uint32(len(page) / recordSize) {
				seal(page[slot*recordSize:], slot)
			}
			le.PutUint64(image[rootAt+16:], pageDigest(page))
			seal(image, 0)
			seal(image[rootAt:], 0)
		}
		found, err := Load(image, MinBlockSize)
		if err != nil {
			if !errors.As(err, new(*core.DamageError)) {
				require.ErrorContains(t, err, "format version")
			}
			return
		}

		blocks := found.Free.Blocks()
		for _, chain := range found.Logs {
			blocks += chain.Blocks()
		}
		require.Equal(t, found.Header.Data().Blocks, blocks, "each block is free or has one owner")
		require.NoError(t, found.Repair())
		repaired, err := Load(image, MinBlockSize)
		require.NoError(t, err)
		require.Empty(t, repaired.Damage)
		require.Equal(t, found.Logs, repaired.Logs)
	})
}
