package inspect_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
)

var (
	ctx  = context.Background()
	zone = core.NewZoneID(1, 1)
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// crashed returns a store with chunks 1 to 200 in its secondary log. The primary log
// then replaces the first and deletes the second.
func crashed() *memory.Device {
	device, err := memory.New(memory.Options{})
	check(err)
	log, err := chunklog.Open(ctx, device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
	check(err)
	defer func() { check(log.Close()) }()
	check(log.CreateZone(zone, nil))
	var load, changes chunklog.Batch
	for i := range core.LocalID(200) {
		load.Put(core.NewChunkID(1, i+1), slices.Repeat([]byte{1}, 1000))
	}
	changes.Put(core.NewChunkID(1, 1), []byte("new"))
	changes.Delete(core.NewChunkID(1, 2))
	for _, batch := range []*chunklog.Batch{&load, &changes} {
		_, err = log.Append(ctx, zone, batch)
		check(errors.Join(err, log.Sync(ctx)))
	}
	return device.Clone()
}

func Example() {
	store, err := inspect.Open(ctx, crashed())
	check(err)
	defer func() { check(store.Close()) }()
	for _, zone := range store.Summary().Zones {
		report, err := store.Read(ctx, zone.ID, nil)
		check(err)
		fmt.Println(zone.ID, "has", report.Chunks, "chunks and", len(report.Damage), "damaged places")
	}
	// Output: 0001000000000001 has 199 chunks and 0 damaged places
}

func open(t *testing.T, device core.Device) *inspect.Store {
	store, err := inspect.Open(ctx, device)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func TestEntriesTellLiveFromDead(t *testing.T) {
	var entries []inspect.Entry
	require.NoError(t, open(t, crashed()).Entries(ctx, zone, func(e inspect.Entry) error {
		if e.ID.Local() <= 3 {
			entries = append(entries, e)
		}
		return nil
	}))
	id := func(local core.LocalID) core.ChunkID { return core.NewChunkID(1, local) }
	require.Equal(t, []inspect.Entry{
		{Segment: 1, ID: id(1), Epoch: 1, Version: 1, Length: 1000},
		{Segment: 1, ID: id(2), Epoch: 1, Version: 1, Length: 1000},
		{Segment: 1, ID: id(3), Epoch: 1, Version: 1, Length: 1000, Live: true},
		{ID: id(1), Epoch: 1, Version: 2, Length: 3, Live: true},
		{ID: id(2), Epoch: 1, Version: 2, Delete: true},
	}, entries)
}

func TestChunksOutliveBothManifests(t *testing.T) {
	device := crashed()
	require.NoError(t, errors.Join(device.Remove("manifest-a"), device.Remove("manifest-b")))
	store := open(t, device)
	require.Len(t, store.Summary().Damage, 1)
	var first []byte
	report, err := store.Read(ctx, zone, func(c chunklog.Chunk) error {
		if c.ID.Local() == 1 {
			first = slices.Clone(c.Value)
		}
		return nil
	})
	require.NoError(t, err)
	require.True(t, report.Doubtful)
	require.EqualValues(t, 199, report.Chunks)
	require.Equal(t, "new", string(first))
}

func TestUnreadableBlockCostsOnlyItsFrame(t *testing.T) {
	device := crashed()
	log, err := chunklog.Open(ctx, device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
	require.NoError(t, errors.Join(err, log.Close()))
	medium := errors.New("medium error")
	device.Intercept(func(call memory.Call) error {
		if call.Log == zone.String()+".sec" && call.Op == memory.Read && call.Offset <= 40<<10 && 40<<10 < call.Offset+call.Length {
			return medium
		}
		return nil
	})
	report, err := open(t, device).Read(ctx, zone, nil)
	require.NoError(t, err)
	require.ErrorIs(t, report.Damage[0], medium)
	require.False(t, report.Doubtful)
	require.Equal(t, []core.Range{{First: core.NewChunkID(1, 33), Last: core.NewChunkID(1, 64)}}, report.Lost)
	require.EqualValues(t, 199-32, report.Chunks)
}

func TestEmptyDeviceStaysEmpty(t *testing.T) {
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	_, err = inspect.Open(ctx, device)
	require.ErrorIs(t, err, core.ErrNotFound)
	names, err := device.List()
	require.NoError(t, err)
	require.Empty(t, names)
}
