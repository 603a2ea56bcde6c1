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
}

// label spells out the layout that nodes store.
func (z zone) label(t *testing.T) []byte {
	label, err := binary.Append([]byte{1}, binary.LittleEndian, struct {
		Birth         uint64
		First, Last   core.ChunkID
		Depth         uint32
		TermsAndMarks [4]uint64
		ExactAt       int64
		Standing      uint64
		Pending       bool
	}{First: base + z.first, Last: base + z.last, Depth: z.depth, Standing: z.standing, Pending: z.pending})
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

func store(t *testing.T, labelled bool) *offline.Store {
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
			report, err := store(t, c.labelled).Export(t.Context(), out, c.salvage)
			require.NoError(t, out.Finish(err))
			require.Equal(t, c.want, short.Replace(file.String()))
			require.EqualValues(t, strings.Count(c.want, "="), report.Chunks)
			report.WriteScope(&notes)
			require.Contains(t, notes.String(), c.note)
		})
	}
}

func TestUnfinishedReplicaIsNoDamage(t *testing.T) {
	s := store(t, true)
	report, err := s.Check(t.Context())
	require.NoError(t, err)
	require.True(t, report.Sound && report.Clustered && report.Zones[4].Unfinished)
	var listing strings.Builder
	require.NoError(t, s.Inspect(t.Context(), &listing, offline.InspectOptions{}))
	require.Contains(t, listing.String(), "IDs 0001000000000006-0001000000000007, term 0, split off another, has left IDs to another, unfinished\n")
}
