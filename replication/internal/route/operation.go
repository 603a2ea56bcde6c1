package route

import (
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// maxScan bounds how long one scan keeps writers waiting.
const maxScan = 1 << 20

var errTooLarge = fmt.Errorf("the values are %w to pass between nodes at once: use fewer chunks in a call", core.ErrTooLarge)

// kind says what an operation does. The numbers are part of the protocol.
type kind uint8

const (
	get kind = 1 + iota
	// check fails unless all chunks exist.
	check
	scan
	create
	put
	restore
	remove
	// The rest are on names. The IDs of look and change are the places of their slots.
	look
	change
	scanNames
	countNames
	flushNames
	// stat is look, with the length of each value in its place.
	stat
)

func (k kind) writes() bool { return create <= k && k <= remove || k == change || k == flushNames }

func (k kind) onNames() bool { return k >= look }

// operation is a call, or the part of it that is for one master.
type operation struct {
	kind   kind
	ids    []core.ChunkID
	values [][]byte
	span   core.Range
	count  int
	// changes takes the place of values in an operation of the kind change.
	changes []names.Op
	// longReply is [peer.Request.LongReply].
	longReply bool
}

// roomUnit is that in which the count of a read limits its values.
const roomUnit = 4 << 10

func (op operation) room() int {
	if op.count == 0 {
		return chunklog.MaxBatchSize
	}
	return op.count * roomUnit
}

// result has what its operation's kind gives. A missing chunk's value is nil.
type result struct {
	ids    []core.ChunkID
	values [][]byte
	count  int
}

func (op operation) part(places []int) operation {
	part := operation{kind: op.kind, count: op.count, longReply: op.longReply, ids: make([]core.ChunkID, len(places))}
	for i, place := range places {
		if part.ids[i] = op.ids[place]; op.values != nil {
			part.values = append(part.values, op.values[place])
		}
		if op.changes != nil {
			part.changes = append(part.changes, op.changes[place])
		}
	}
	return part
}

// run has a master carry out an operation.
func (p *Pipeline) run(ctx context.Context, owner directory.Process, op operation) (result, error) {
	if owner == p.Owner.Self() {
		return p.apply(ctx, &p.Caller, op)
	}
	return p.forward(ctx, owner, op)
}

// apply carries out an operation on this node's master.
func (r *Router) apply(ctx context.Context, c *master.Caller, op operation) (res result, err error) {
	switch op.kind {
	case get:
		room := op.room()
		err = r.Master.Get(c, op.ids, func(value []byte, found bool) error {
			if room -= len(value); room < 0 {
				return errTooLarge
			} else if found {
				value = bulk.Clone(value)
			}
			res.values = append(res.values, value)
			return nil
		})
	case check:
		err = r.Master.Get(c, op.ids, func(_ []byte, found bool) error {
			if res.count++; !found {
				return master.NotFound(op.ids[res.count-1])
			}
			return nil
		})
	case scan:
		res.ids, err = r.Master.Scan(c, nil, op.span, op.count)
	case create:
		res.ids, err = r.create(ctx, c, op.values)
	case put:
		err = r.Master.Put(ctx, c, op.ids, op.values)
	case restore:
		err = r.Master.Restore(ctx, c, op.ids, op.values)
	case remove:
		res.count, err = r.Master.Delete(ctx, c, op.ids)
	case look, stat, change, scanNames, countNames, flushNames:
		res, err = r.applyToNames(ctx, c, op)
	default:
		err = fmt.Errorf("%w: unknown operation %d", wire.ErrProtocol, op.kind)
	}
	return res, err
}

func (r *Router) create(ctx context.Context, c *master.Caller, values [][]byte) ([]core.ChunkID, error) {
	for {
		ids, err := r.Master.Create(ctx, c, nil, values)
		need, grow := errors.AsType[master.NeedsZone](err)
		if !grow {
			return ids, err
		}
		if err := r.Owner.Grow(ctx, need); err != nil {
			return nil, err
		}
		c.Refresh() // A call may need many zones, and each is progress.
	}
}
