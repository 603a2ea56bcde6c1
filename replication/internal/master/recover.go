package master

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// A zone's label is a layout number, and then the first ID of the zone's range.
const (
	labelLayout = 1
	labelSize   = 9
)

// widestRange is more IDs than a zone of any size can have handed out.
const widestRange = 1 << 36

func (z *zone) label() []byte {
	return binary.LittleEndian.AppendUint64([]byte{labelLayout}, uint64(z.first))
}

// Recover loads, in parallel, the zones that a node has created from a log. The
// master that it returns replicates to backup. It serves all zones but the damaged.
func Recover(ctx context.Context, node core.NodeID, log *chunklog.Log, backup *stream.Stream) (*Master, error) {
	m := &Master{backup: backup, zones: zones{creator: node, size: log.Options().ZoneSize}}
	if err := m.zones.load(ctx, log); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func (t *zones) load(ctx context.Context, log *chunklog.Log) error {
	loaders := map[core.ZoneID]func(chunklog.Chunk) error{}
	limit := core.NewChunkID(t.creator, core.MaxLocalID)
	for _, stored := range slices.Backward(log.Zones()) {
		if stored.ID.Creator() != t.creator {
			continue
		}
		var first core.ChunkID
		if len(stored.Label) == labelSize && stored.Label[0] == labelLayout {
			first = core.ChunkID(binary.LittleEndian.Uint64(stored.Label[1:]))
		}
		if first.Creator() != t.creator || first > limit {
			return fmt.Errorf("zone %v was not created by a node of this release: give the node a device of its own", stored.ID)
		}
		z := newZone(stored.ID, first)
		if len(t.list) > 0 {
			z.end = limit
		}
		t.list = append(t.list, z)
		loaders[z.id], limit = z.loader(limit), first
	}
	slices.Reverse(t.list)

	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(2 * runtime.GOMAXPROCS(0))
	for _, z := range t.list {
		group.Go(func() error {
			err := log.Recover(ctx, z.id, loaders[z.id])
			if errors.As(err, new(*core.DamageError)) {
				z.damage, err = err, nil
				z.chunks.Close()
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if len(t.list) > 0 {
		if last := t.list[len(t.list)-1]; last.damage != nil {
			last.end = min(last.first+widestRange, core.NewChunkID(t.creator, core.MaxLocalID))
		}
	}
	for _, z := range slices.Backward(t.list) {
		t.offer(z)
		t.anyDamaged = t.anyDamaged || z.damage != nil
	}
	return nil
}

// loader stores recovered chunks, whose IDs must be below limit.
func (z *zone) loader(limit core.ChunkID) func(chunklog.Chunk) error {
	return func(c chunklog.Chunk) error {
		if c.ID < z.first || c.ID >= limit {
			return fmt.Errorf("chunk %v is outside the zone's range of IDs: give the node a device of its own", c.ID)
		}
		z.end = max(z.end, c.ID+1)
		return z.chunks.Put(c.ID, c.Value)
	}
}
