package replication_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
)

// content is the chunks that a cluster should have.
type content map[core.ChunkID]string

// load creates chunks of 1,000 bytes through a host. A zone holds 1,040 of them.
func (h *host) load(want content, chunks int) []core.ChunkID {
	h.t.Helper()
	values := make([][]byte, chunks)
	for i := range values {
		values[i] = fmt.Appendf(nil, "%1000d", h.dice.intN(1<<40))
	}
	ids, err := h.store().Create(h.t.Context(), values...)
	require.NoError(h.t, err)
	for i, id := range ids {
		want[id] = string(values[i])
	}
	return ids
}

func (h *host) put(want content, ids ...core.ChunkID) {
	h.t.Helper()
	for _, id := range ids {
		want[id] = fmt.Sprintf("%1000d", h.dice.intN(1<<40))
		require.NoError(h.t, h.store().Put(h.t.Context(), []core.ChunkID{id}, [][]byte{[]byte(want[id])}))
	}
}

func (h *host) read(ctx context.Context) (content, error) {
	found := content{}
	for from := core.ChunkID(0); ; {
		ids, next, err := h.store().Scan(ctx, from, 700)
		if err != nil {
			return nil, err
		}
		values, err := h.store().Get(ctx, ids...)
		if err != nil {
			return nil, err
		}
		for i, id := range ids {
			found[id] = string(values[i])
		}
		if from = next; next == 0 {
			return found, nil
		}
	}
}

// require checks what the cluster serves, and that each replica in sync has the same.
func (c *cluster) require(want content) {
	c.t.Helper()
	c.heal()
	time.Sleep(2 * time.Second) // What a split has left behind is purged.
	status := c.heal()
	found, err := c.up()[0].read(c.t.Context())
	require.NoError(c.t, err)
	require.Len(c.t, found, len(want))
	require.True(c.t, maps.Equal(want, found), "some values differ")
	for _, zone := range status.Zones {
		if zone.Slots != nil {
			c.requireEqualReplicas(zone)
			continue
		}
		inZone := func(id core.ChunkID) bool {
			return slices.ContainsFunc(zone.Ranges, func(r core.Range) bool { return r.Contains(id) })
		}
		share := maps.Clone(want)
		maps.DeleteFunc(share, func(id core.ChunkID, _ string) bool { return !inZone(id) })
		for _, address := range zone.Backups {
			logged := c.at(address).logged(zone.ID)
			maps.DeleteFunc(logged, func(id core.ChunkID, _ string) bool { return !inZone(id) })
			require.True(c.t, maps.Equal(share, logged), "the replica of zone %v on %s differs", zone.ID, address)
		}
	}
}

func (h *host) logged(zone core.ZoneID) content {
	logged := content{}
	require.NoError(h.t, h.node().log.Recover(h.t.Context(), zone, func(chunk chunklog.Chunk) error {
		logged[chunk.ID] = string(chunk.Value)
		return nil
	}))
	return logged
}

func (c *cluster) requireEqualReplicas(zone replication.ZoneStatus) {
	first := c.at(zone.Backups[0]).logged(zone.ID)
	require.Len(c.t, first, zone.Chunks)
	for _, address := range zone.Backups[1:] {
		require.True(c.t, maps.Equal(first, c.at(address).logged(zone.ID)), "the replica of zone %v on %s differs", zone.ID, address)
	}
}
