package format

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

// FuzzFrame covers frames, and the payloads of the manifest and the primary log.
func FuzzFrame(f *testing.F) {
	manifest := Manifest{BlockSize: 4096, SegmentSize: 65536, Zones: []ZoneRecord{{ID: zone, Label: []byte("label")}}}
	f.Add(sealed(Header{Kind: KindManifest}, "payload", 0)[:HeaderSize], manifest.Append(nil))
	f.Add(sealed(Header{Kind: KindPrimary}, "", 0)[:HeaderSize], Slice{Zone: 1, Entries: []byte("entries")}.Append(nil))
	f.Fuzz(func(t *testing.T, header, payload []byte) {
		// Checksums would stop nearly every input, so they are made to fit.
		b := make([]byte, 2*MinBlockSize)
		copy(b[HeaderSize:], payload)
		copy(b[:HeaderSize], header)
		le.PutUint32(b[4:], headerCRC(b, 0))
		if frame, err := ParseFrame(b, 0); err == nil {
			require.Positive(t, frame.Size)
			frame.bodyCRC = bodyCRC(b[:min(frame.Size, int64(len(b)))])
			if got, err := frame.Payload(b); err == nil {
				require.LessOrEqual(t, int64(HeaderSize+len(got)), frame.Size)
			}
		}

		if m, err := ParseManifest(payload); err == nil {
			again, err := ParseManifest(m.Append(nil))
			require.NoError(t, err)
			require.Equal(t, m, again)
		}
		var again []byte
		if ParseSlices(payload, func(s Slice) { again = s.Append(again) }) == nil {
			require.True(t, bytes.Equal(payload, again))
		}
	})
}

func FuzzEntries(f *testing.F) {
	for _, checksums := range []bool{false, true} {
		encoder := NewEncoder(zone, checksums)
		seed := encoder.Append(nil, &Entry{ID: core.NewChunkID(1, 5), Version: NewVersion(1, 1, false), Value: []byte("ab"), Time: 9})
		seed = encoder.Append(seed, &Entry{ID: core.NewChunkID(1, 6), Version: NewVersion(1, 300, false), Value: []byte("cd"), Total: 9, Offset: 7, Flags: 1, Time: 9})
		f.Add(encoder.Append(seed, &Entry{ID: core.NewChunkID(2, 1<<40), Version: NewVersion(2, 1, true)}))
	}
	decode := func(b []byte) (all []Entry, err error) {
		err = EachEntry(zone, b, func(e *Entry) error {
			all = append(all, *e)
			return nil
		})
		return all, err
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		entries, _ := decode(b)
		var encoded []byte
		encoder := NewEncoder(zone, false)
		for _, e := range entries {
			require.True(t, !e.IsPart() || int(e.Offset)+len(e.Value) <= int(e.Total))
			encoded = encoder.Append(encoded, &e)
		}
		again, err := decode(encoded)
		require.NoError(t, err)
		require.Equal(t, entries, again)
	})
}

// FuzzCheckpoint covers the payload of a version log.
func FuzzCheckpoint(f *testing.F) {
	seed := Checkpoint{Offset: 9, NextSegment: 3, Samples: []Sample{{2, 3, 4, 5}}, Segments: []Segment{{Slot: 1, Number: 2, Used: 4096, Ages: Ages{{5, 6}}}}}
	f.Add(new(RunEncoder{Epoch: 7}).Append(seed.Append(nil), Run{First: 4, Count: 9, Version: NewVersion(6, 2, true)}), uint64(7))
	f.Fuzz(func(t *testing.T, payload []byte, epoch uint64) {
		c, runs, err := ParseCheckpoint(payload)
		if err != nil {
			return
		}
		again, _, err := ParseCheckpoint(c.Append(nil))
		require.NoError(t, err)
		require.Equal(t, c, again)
		for i, s := range c.Segments {
			require.True(t, s.Number != 0 && s.Used > 0 && len(s.Ages.Bands()) > 0 && (i == 0 || c.Segments[i-1].Slot < s.Slot))
		}
		_ = ParseRuns(runs, epoch, func(r Run) {
			require.True(t, r.Count > 0 && r.Count <= MaxRun && r.Version.Number() > 0)
			require.True(t, r.Version.Epoch() > 0 && r.Version.Epoch() <= epoch)
		})
	})
}
