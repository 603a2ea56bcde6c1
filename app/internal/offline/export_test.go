package offline_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/offline"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/backends/buffered"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// base is added to each ID.
const base core.ChunkID = 1 << 48

// zone is a replica whose chunks all have its name as their value.
type zone struct {
	name        string
	first, last core.ChunkID
	depth       uint32
	// standing is 0 for one that never was in sync.
	standing uint64
	pending  bool
	chunks   []core.ChunkID
	// named makes it a partition with these chunks, whose first and last are slots.
	named []string
}

// label spells out the layout that nodes store.
func (z zone) label(t *testing.T) []byte {
	first, last := base+z.first, base+z.last
	if z.named != nil {
		first, last = z.first<<34, (z.last+1)<<34-1
	}
	label, err := binary.Append([]byte{1}, binary.LittleEndian, struct {
		Birth         uint64
		First, Last   core.ChunkID
		Depth         uint32
		TermsAndMarks [4]uint64
		ExactAt       int64
		Standing      uint64
		Pending       bool
	}{First: first, Last: last, Depth: z.depth, Standing: z.standing, Pending: z.pending})
	require.NoError(t, err)
	return label
}

var zones = []zone{
	{name: "high", first: 20, last: 29, standing: 1, chunks: []core.ChunkID{21}},
	{name: "parent", first: 1, last: 9, standing: 1, chunks: []core.ChunkID{8, 1, 3, 4, 6}},
	{name: "child", first: 3, last: 5, depth: 1, standing: 1, chunks: []core.ChunkID{3, 5}},
	{name: "pending", first: 6, last: 7, depth: 1, standing: 1, pending: true, chunks: []core.ChunkID{6}},
	{name: "filling", first: 10, last: 19, chunks: []core.ChunkID{11}},
}

func store(t *testing.T, zones []zone, labelled bool) *offline.Store {
	t.Helper()
	dir := t.TempDir()
	device, err := buffered.Open(dir, buffered.Options{})
	require.NoError(t, err)
	log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10, PrimaryLogSize: 1 << 20})
	require.NoError(t, err)
	require.NoError(t, log.SetLabel([]byte{1, 7, 0, 0, 0, 0, 0, 0, 0, 1})) // a member of cluster 7
	for i, z := range zones {
		id, label := core.NewZoneID(1, uint32(i+1)), z.label(t)
		if !labelled {
			label = nil
		}
		require.NoError(t, log.CreateZone(id, label))
		var batch chunklog.Batch
		for _, chunk := range z.chunks {
			batch.Put(base+chunk, []byte(z.name))
		}
		for i, chunk := range z.named {
			batch.Put(core.ChunkID(i+1), []byte(chunk))
		}
		_, err := log.Append(t.Context(), id, &batch)
		require.NoError(t, err)
	}
	require.NoError(t, log.Close())
	require.NoError(t, device.Close())

	s, err := offline.Open(t.Context(), "buffered", func(context.Context) (core.Device, error) { return buffered.OpenReadOnly(dir) }, new(offline.Progress))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func TestExportOfReplicasIsInOrderAndHasNoStaleTwins(t *testing.T) {
	short := strings.NewReplacer(`{"id":"00010000000000`, "", `","value":"`, "=", `","doubtful":true}`+"\n", "? ", `"}`+"\n", " ")
	for _, c := range []struct {
		labelled, salvage bool
		want, note        string
	}{
		{true, false, "01=parent 03=child 05=child 06=parent 08=parent 15=high ", "left out 2 unfinished replicas"},
		{true, true, "01=parent 03=child 05=child 06=parent 08=parent 0b=filling? 15=high ", "zone 0001000000000005 is unfinished"},
		{false, false, "01=parent 03=child 04=parent 05=child 06=pending 08=parent 0b=filling 15=high ", "part of a cluster"},
	} {
		t.Run(fmt.Sprintf("labelled=%t salvage=%t", c.labelled, c.salvage), func(t *testing.T) {
			var file, notes strings.Builder
			out := transfer.NewWriter(&file, transfer.JSONL)
			report, err := store(t, zones, c.labelled).Export(t.Context(), out, c.salvage)
			require.NoError(t, out.Finish(err))
			require.Equal(t, c.want, short.Replace(file.String()))
			require.EqualValues(t, strings.Count(c.want, "="), report.Chunks)
			report.WriteScope(&notes)
			require.Contains(t, notes.String(), c.note)
		})
	}
}

func TestUnfinishedReplicaIsNoDamage(t *testing.T) {
	s := store(t, zones, true)
	report, err := s.Check(t.Context())
	require.NoError(t, err)
	require.True(t, report.Sound && report.Clustered && report.Zones[4].Unfinished)
	var listing strings.Builder
	require.NoError(t, s.Inspect(t.Context(), &listing, offline.InspectOptions{}))
	require.Contains(t, listing.String(), "IDs 0001000000000006-0001000000000007, term 0, split off another, has left IDs to another, unfinished\n")
}

// The slots of a, b, c and f are 15495, 3300, 7365 and 3168.
var partitions = []zone{
	{first: 0, last: 16383, standing: 1, named: []string{"\x02aold", "\x02bkept", "\x03\x01\x00\x00\x00\x00\x00\x00\x00fexpired", "\x02ckept"}},
	{first: 8192, last: 16383, depth: 1, standing: 1, named: []string{"\x02anew"}},
	{first: 4096, last: 8191, depth: 1, standing: 1, pending: true, named: []string{"\x02ccopy"}},
}

func TestExportOfPartitionsHasNoStaleOrExpiredNames(t *testing.T) {
	short := strings.NewReplacer(`{"name":"`, "", `","value":"`, "=", `","doubtful":true}`+"\n", "? ", `"}`+"\n", " ")
	filling := []zone{{first: 0, last: 16383, named: []string{"\x02asome", "\xff"}}}
	for _, c := range []struct {
		zones             []zone
		labelled, salvage bool
		want              string
		lost              int64
	}{
		{partitions, true, false, "b=kept c=kept a=new ", 0},
		{partitions, true, true, "b=kept c=kept a=new ", 0},
		{partitions, false, true, "a=old b=kept c=kept a=new c=copy ", 0},
		{filling, true, false, "", 0},
		{filling, true, true, "a=some? ", 1},
	} {
		var file strings.Builder
		out := transfer.NewWriter(&file, transfer.JSONL)
		report, err := store(t, c.zones, c.labelled).Export(t.Context(), out, c.salvage)
		require.NoError(t, out.Finish(err))
		require.Equal(t, c.want, short.Replace(file.String()))
		require.EqualValues(t, strings.Count(c.want, "="), report.Names)
		require.Equal(t, c.lost, report.LostChunks)
	}
}
