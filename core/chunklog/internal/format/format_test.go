package format

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ramkeep/ramkeep/core"
)

var zone = core.NewZoneID(1, 1)

func drawEntry(t *rapid.T) Entry {
	deleted := rapid.IntRange(0, 4).Draw(t, "kind") == 0
	e := Entry{
		ID: core.NewChunkID(core.NodeID(rapid.IntRange(0, 2).Draw(t, "creator")),
			core.LocalID(rapid.Uint64Max(uint64(core.MaxLocalID)).Draw(t, "local"))),
		Version: NewVersion(rapid.Uint64Range(1, MaxEpoch).Draw(t, "epoch"), rapid.Uint32Range(1, MaxNumber).Draw(t, "number"), deleted),
		Time:    rapid.Uint32Range(1, 1<<32-1).Draw(t, "time"),
		Value:   []byte{},
	}
	if !deleted {
		e.Flags = rapid.Uint8().Draw(t, "flags")
		e.Value = bytes.Repeat([]byte{e.Flags}, rapid.SampledFrom([]int{0, 1, 64, 255, 256, 65536}).Draw(t, "length"))
		if len(e.Value) > 0 && rapid.Bool().Draw(t, "part") {
			e.Total, e.Offset = core.MaxChunkSize, rapid.Uint32Max(1<<29).Draw(t, "offset")
		}
	}
	return e
}

func TestConcatenatedSequencesOfEntriesDecodeAsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var encoded []byte
		var want []Entry
		for _, sequence := range rapid.SliceOfN(rapid.SliceOfN(rapid.Custom(drawEntry), 0, 8), 0, 3).Draw(t, "sequences") {
			encoder := NewEncoder(zone, rapid.Bool().Draw(t, "checksums"))
			for _, e := range sequence {
				before := len(encoded)
				encoded, want = encoder.Append(encoded, &e), append(want, e)
				require.LessOrEqual(t, len(encoded)-before, len(e.Value)+MaxEntryOverhead)
			}
		}
		decoder := NewDecoder(zone, encoded)
		var got Entry
		for _, e := range want {
			require.True(t, decoder.Next(&got), decoder.Err())
			require.Equal(t, e, got)
		}
		require.False(t, decoder.Next(&got))
		require.NoError(t, decoder.Err())
	})
}

func TestEntriesHaveTheDocumentedBytes(t *testing.T) {
	encoder := NewEncoder(zone, false)
	for _, step := range []struct {
		entry Entry
		want  string
	}{
		{Entry{ID: core.NewChunkID(1, 0x1234), Version: NewVersion(7, 1, false), Value: []byte{0xaa}}, "8a04" + "3412" + "01" + "0700000000" + "aa"},
		{Entry{ID: core.NewChunkID(1, 0x1235), Version: NewVersion(7, 1, false), Value: []byte{0xbb}}, "00" + "bb"},
		{Entry{ID: core.NewChunkID(2, 5), Version: NewVersion(7, 3, true)}, "a103" + "0200" + "05" + "03"},
	} {
		require.Equal(t, step.want, hex.EncodeToString(encoder.Append(nil, &step.entry)))
	}
}

func TestEntryChecksumCoversHeaderAndValue(t *testing.T) {
	encoder := NewEncoder(zone, true)
	encoded := encoder.Append(nil, &Entry{ID: core.NewChunkID(1, 9), Version: NewVersion(1, 1, false), Value: []byte("value")})
	for i := 2; i < len(encoded); i++ {
		damaged := bytes.Clone(encoded)
		damaged[i] ^= 2
		decoder := NewDecoder(zone, damaged)
		require.False(t, decoder.Next(new(Entry)), "byte %d", i)
		require.Error(t, decoder.Err())
	}
}

func sealed(h Header, payload string, offset int64) []byte {
	buf := bytes.Repeat([]byte{0xff}, MinBlockSize)
	return Seal(append(buf[:HeaderSize], payload...), h, offset, MinBlockSize)
}

func TestEveryByteOfAFrameAndItsPlaceAreChecked(t *testing.T) {
	header := Header{Kind: KindEntries, Identity: 1, Generation: 2, Sequence: 3, Synced: 4, Segment: 5}
	b := sealed(header, "payload", 8192)
	parse := func(offset int64) (string, error) {
		frame, err := ParseFrame(b, offset)
		if err != nil {
			return "", err
		}
		require.Equal(t, header, frame.Header)
		payload, err := frame.Payload(b)
		return string(payload), err
	}
	payload, err := parse(8192)
	require.NoError(t, err)
	require.Equal(t, "payload", payload)
	_, err = parse(4096)
	require.ErrorIs(t, err, ErrNoFrame)
	for i := range b {
		b[i] ^= 1
		_, err = parse(8192)
		require.ErrorIs(t, err, ErrNoFrame, "byte %d", i)
		b[i] ^= 1
	}
}

func TestNewerFormatIsToldFromDamage(t *testing.T) {
	b := sealed(Header{Kind: KindManifest}, "", 0)
	le.PutUint16(b[8:], Current+1)
	le.PutUint32(b[4:], headerCRC(b, 0))
	_, err := ParseFrame(b, 0)
	require.ErrorIs(t, err, ErrNewerFormat)
}

func TestManifestDecodesAsWrittenAndOnlyWhole(t *testing.T) {
	want := Manifest{BlockSize: 4096, SegmentSize: 1 << 23, Lap: 9, LapInUse: true, PrimaryDurable: 10, Clean: true, Zones: []ZoneRecord{
		{ID: zone, Identity: 1<<64 - 1, Durable: 7, Epoch: 8, SetAside: true, CrashedRun: 3, TailSize: 5, LostInPrimary: 4, Label: []byte("label")}, {ID: zone + 1, Dropped: true},
	}}
	encoded := want.Append(nil)
	got, err := ParseManifest(encoded)
	require.NoError(t, err)
	require.Equal(t, want, got)
	for n := range encoded {
		_, err := ParseManifest(encoded[:n])
		require.Error(t, err)
	}
}

func TestCheckpointAndRunsDecodeAsWritten(t *testing.T) {
	want := Checkpoint{Offset: 99, NextSegment: 4, Garbage: Garbage{1, 2, 3},
		Segments: []Segment{{Slot: 2, Number: 3, Used: 4096, Open: true, Created: 1e18, Ages: Ages{{5, 6}, {7, 8}}}, {Slot: 3, Number: 1, Used: 8192, Survivors: true, Ages: Ages{{1, 1}}}},
		Samples:  []Sample{{3, 4, 5, 6}},
	}
	runs := []Run{{First: 0, Count: MaxRun, Version: NewVersion(5, 1, false)}, {First: 1<<64 - 1, Count: 1, Version: NewVersion(1, MaxNumber, true)}}
	encoded, encoder := want.Append(nil), RunEncoder{Epoch: 5}
	for _, run := range runs {
		encoded = encoder.Append(encoded, run)
	}
	got, rest, err := ParseCheckpoint(encoded)
	require.NoError(t, err)
	require.Equal(t, want, got)
	var gotRuns []Run
	require.NoError(t, ParseRuns(rest, 5, func(r Run) { gotRuns = append(gotRuns, r) }))
	require.Equal(t, runs, gotRuns)
}
