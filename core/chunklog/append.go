package chunklog

import (
	"context"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/batch"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
)

// maxRecord bounds how long one batch holds the write buffer's lock at a time.
const maxRecord = 256 * kib

// Position orders the batches of all zones. It has meaning only for the [Log]
// that gave it. Position 0 is always durable.
type Position uint64

// Append logs a batch for a zone and returns its position. It waits while the
// write buffer is full, but not for the disk. It does not keep the batch.
//
// A zone's batches are logged in the order of their positions, and those that
// nobody waits for reach the disk after the flush interval. A batch is not atomic:
// until it is durable, a crash may keep only its first chunks. Each chunk is kept
// whole or not at all.
//
// If the context ends Append, nothing of the batch was logged.
func (l *Log) Append(ctx context.Context, zone core.ZoneID, b *Batch) (Position, error) {
	position, err := l.append(ctx, zone, b)
	if err != nil {
		return 0, zoneError("append to", zone, err)
	}
	l.counters.chunks.Add(int64(b.Len()))
	return Position(position), nil
}

func (l *Log) append(ctx context.Context, id core.ZoneID, b *Batch) (uint64, error) {
	z := l.catalog.Zone(id)
	switch {
	case z == nil:
		return 0, core.ErrNotFound
	case b.err != nil:
		return 0, b.err
	case l.Err() != nil:
		return 0, l.Err()
	}
	if err := z.Enter(); err != nil {
		return 0, err
	}
	defer z.Leave()
	switch {
	case len(b.data) == 0:
		return 0, nil
	case len(b.data) <= min(maxRecord, l.unchained):
		return l.ring.Add(ctx, id, writebuffer.Ops, nil, b.data)
	default:
		return l.appendInPieces(ctx, id, b.data)
	}
}

// appendInPieces splits a long batch between its operations, and chains the
// chunks that are too long for one entry.
func (l *Log) appendInPieces(ctx context.Context, id core.ZoneID, ops batch.Op) (position uint64, err error) {
	add := func(kind writebuffer.Kind, prefix, data []byte) {
		first := position == 0
		if position, err = l.ring.Add(ctx, id, kind, prefix, data); first {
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
