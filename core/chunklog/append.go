package chunklog

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/batch"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/reorg"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// maxRecord bounds how long one batch holds the write buffer's lock at a time.
const maxRecord = 256 * kib

// Position orders the batches of all zones. It has meaning only for the [Log]
// that gave it. Position 0 is always durable.
type Position uint64

// Append logs a batch for a zone and returns its position. It waits while the
// write buffer is full or the zone's reorganization is behind, but not for the
// disk. It does not keep the batch.
//
// A zone's batches are logged in the order of their positions, and those that
// nobody waits for reach the disk after the flush interval. A batch is not atomic:
// until it is durable, a crash may keep only its first chunks. Each chunk is kept
// whole or not at all.
//
// On a full device, a batch with a put fails with [core.ErrNoSpace]. Batches of
// deletes still work, and puts do again once there is room. After any error but
// [ErrFailed], nothing of the batch was logged.
func (l *Log) Append(ctx context.Context, zone core.ZoneID, b *Batch) (Position, error) {
	return l.append(ctx, zone, b, disk.ForPuts)
}

// ForceAppend is Append for puts that cannot be taken back, such as those already
// on their way from a master. On a full device it uses the 8 to 32 MiB that are
// held back for this, and leaves the rest to deletes and reorganization.
func (l *Log) ForceAppend(ctx context.Context, zone core.ZoneID, b *Batch) (Position, error) {
	return l.append(ctx, zone, b, disk.ForForcedPuts)
}

// Full reports whether the device lacked space when it was last asked for some.
func (l *Log) Full() bool { return l.env.Disk.Full() }

// CheckSpace fails with [core.ErrNoSpace] unless the device has room for so many
// bytes of puts now. It does not keep the room.
func (l *Log) CheckSpace(bytes int64) error {
	l.admin.Lock()
	defer l.admin.Unlock()
	if l.closed {
		return core.ErrClosed
	}
	// As much as admitting them would ask for.
	bytes = min(max(bytes, 0), 1024*gib)
	bytes += bytes/16 + min(bytes, l.options.SegmentSize)
	return l.withSpace(context.Background(), func() error { return l.env.Disk.CheckSpace(bytes) })
}

func (l *Log) append(ctx context.Context, id core.ZoneID, b *Batch, claim disk.Claim) (Position, error) {
	var position uint64
	z, err := l.catalog.Find(id)
	if err = cmp.Or(err, b.err); err == nil {
		if b.puts == 0 {
			claim = disk.ForDeletes
		}
		err = l.withSpace(ctx, func() error {
			position, err = l.admit(ctx, z, b.data, claim)
			return err
		})
	}
	if err != nil {
		return 0, zoneError("append to", id, err)
	}
	l.counters.chunks.Add(int64(b.Len()))
	l.counters.bytes.Add(int64(b.Size()))
	return Position(position), nil
}

// admit makes sure of the room for a batch, and adds it to the write buffer. Once
// accepted, a write never waits for reorganization, which waits for writes.
func (l *Log) admit(ctx context.Context, z *zone.Zone, ops batch.Op, claim disk.Claim) (uint64, error) {
	if err := l.Err(); err != nil {
		return 0, err
	}
	if err := l.reorg.AwaitRoom(ctx, z, len(ops)); err != nil && (claim == disk.ForPuts || !errors.Is(err, reorg.ErrStuck)) {
		return 0, err
	}
	if err := z.Enter(ctx); err != nil {
		return 0, err
	}
	defer z.Leave()
	if len(ops) == 0 {
		return l.ring.Head(), nil
	}
	if d := l.env.Disk; claim == disk.ForPuts && d.Full() {
		if err := d.CheckSpace(0); err != nil {
			return 0, err
		}
	}
	if err := z.Log.Admit(len(ops), claim); err != nil {
		return 0, err
	}
	if len(ops) <= min(maxRecord, l.unchained) {
		return l.add(ctx, z, writebuffer.Ops, nil, ops)
	}
	return l.addInPieces(ctx, z, ops)
}

// withSpace calls try, and once more if space was lacking and the primary log had
// some to give. If that is not enough, it has reorganization look for more.
func (l *Log) withSpace(ctx context.Context, try func() error) error {
	full := func(err error) bool { return errors.Is(err, core.ErrNoSpace) && !errors.Is(err, ErrFailed) }
	err := try()
	if full(err) && l.flusher.Reclaim(ctx) {
		err = try()
	}
	if !full(err) {
		return err
	}
	l.reorg.Wake()
	return fmt.Errorf("%w; delete chunks or free other space on it, and writes resume", core.ErrNoSpace)
}

func (l *Log) add(ctx context.Context, z *zone.Zone, kind writebuffer.Kind, prefix, data []byte) (uint64, error) {
	z.Log.Queue(len(prefix) + len(data))
	position, err := l.ring.Add(ctx, z.ID, kind, prefix, data)
	if err != nil {
		z.Log.Queue(-len(prefix) - len(data))
	}
	return position, err
}

// addInPieces splits a long batch between its operations, and chains the chunks
// that are too long for one entry.
func (l *Log) addInPieces(ctx context.Context, z *zone.Zone, ops batch.Op) (position uint64, err error) {
	add := func(kind writebuffer.Kind, prefix, data []byte) {
		first := position == 0
		if position, err = l.add(ctx, z, kind, prefix, data); first {
			ctx = context.WithoutCancel(ctx) // A batch that has begun goes on to its end.
		}
	}
	for len(ops) > 0 && err == nil {
		n := ops.Size()
		if value := ops.Value(); len(value) > l.unchained {
			for offset := 0; offset < len(value) && err == nil; offset += l.unchained {
				header := ops.PartHeader(offset)
				add(writebuffer.Part, header[:], value[offset:min(offset+l.unchained, len(value))])
			}
		} else {
			for n < len(ops) && n+ops[n:].Size() <= min(maxRecord, l.unchained) {
				n += ops[n:].Size()
			}
			add(writebuffer.Ops, nil, ops[:n])
		}
		ops = ops[n:]
	}
	return position, err
}
