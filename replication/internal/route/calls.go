package route

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/owner"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Each call first goes to this node's master as it is. That either has all the chunks, or
// changes nothing.

// Create adds chunks on this node, or on a master that it has picked.
func (p *Pipeline) Create(ctx context.Context, dst []core.ChunkID, values [][]byte) (_ []core.ChunkID, err error) {
	p.begin(ctx)
	if p.chooseCreator(); p.local {
		dst, err = p.Master.Create(ctx, &p.Caller, dst, values)
		if _, grow := errors.AsType[master.NeedsZone](err); !grow && !passing(err) {
			return dst, p.end(err)
		}
	}
	err = p.retry(ctx, func() error {
		p.chooseCreator()
		creator, up := p.Directory.State().Process(p.creator)
		if !up {
			return fmt.Errorf("%w: %w", wire.ErrNotServed, owner.ErrNoMaster)
		}
		r, err := p.run(ctx, creator, operation{kind: create, values: values})
		dst = append(dst, r.ids...)
		return err
	})
	return dst, p.end(err)
}

func (p *Pipeline) chooseCreator() {
	state := p.Directory.State()
	if state.Roster == p.roster && p.creator != 0 {
		return
	}
	self := p.Owner.Self().Node
	if p.roster = state.Roster; state.CanOwn(self) {
		p.creator = self
	} else if !state.CanOwn(p.creator) {
		p.creator = plan.LeastLoaded(state, self)
	}
	p.local = p.creator == self
}

// Get visits chunks in order.
func (p *Pipeline) Get(ctx context.Context, ids []core.ChunkID, visit func(value []byte, found bool) error) error {
	p.begin(ctx)
	if err := p.Master.Get(&p.Caller, ids, visit); !passing(err) {
		return err
	}
	values, err := p.fetch(ctx, operation{kind: get, ids: ids})
	for i := 0; i < len(values) && err == nil; i++ {
		err = visit(values[i], values[i] != nil)
	}
	return p.end(err)
}

// Put replaces values. Across masters, it first makes sure that all chunks exist.
func (p *Pipeline) Put(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	p.begin(ctx)
	if err := p.Master.Put(ctx, &p.Caller, ids, values); !passing(err) {
		return p.end(err)
	}
	if !p.oneOwner(ids) {
		if _, err := p.scatter(ctx, operation{kind: check, ids: ids}, nil); err != nil {
			return p.end(err)
		}
	}
	return p.write(ctx, operation{kind: put, ids: ids, values: values}, nil)
}

func (p *Pipeline) oneOwner(ids []core.ChunkID) bool {
	state := p.Directory.State()
	var first directory.Process
	for i, id := range ids {
		piece, covered := state.Tree.Find(id)
		if !covered {
			return false
		}
		if owner := state.Zone(piece.Zone).Owner; i == 0 {
			first = owner
		} else if owner != first {
			return false
		}
	}
	return true
}

// Restore creates or replaces chunks, and the zones for them.
func (p *Pipeline) Restore(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	p.begin(ctx)
	if i := slices.IndexFunc(ids, func(id core.ChunkID) bool { return id.Creator() == 0 }); i >= 0 {
		return fmt.Errorf("no chunk can have the ID %v: its first four digits must not all be 0", ids[i])
	}
	if err := p.Master.Restore(ctx, &p.Caller, ids, values); !passing(err) {
		return p.end(err)
	}
	return p.write(ctx, operation{kind: restore, ids: ids, values: values}, nil)
}

// Delete removes chunks, and counts those that existed.
func (p *Pipeline) Delete(ctx context.Context, ids []core.ChunkID) (int, error) {
	p.begin(ctx)
	deleted, err := p.Master.Delete(ctx, &p.Caller, ids)
	if !passing(err) {
		return deleted, p.end(err)
	}
	err = p.write(ctx, operation{kind: remove, ids: ids}, func(_ []int, r result) error {
		deleted += r.count
		return nil
	})
	return deleted, err
}

func (p *Pipeline) write(ctx context.Context, op operation, gather func([]int, result) error) error {
	done, err := p.scatter(ctx, op, gather)
	if err = p.end(err); err != nil && done > 0 {
		return uncertain(err)
	}
	return err
}

// scatter runs an operation on each master that has some of its chunks, and passes each
// result to gather with the places of those chunks. It returns how many have succeeded.
func (p *Pipeline) scatter(ctx context.Context, op operation, gather func(places []int, r result) error) (done int, err error) {
	left := make([]int, len(op.ids))
	for i := range left {
		left[i] = i
	}
	err = p.retry(ctx, func() error {
		shares, err := p.divide(ctx, op, left)
		if err != nil {
			return err
		}
		for i, share := range shares {
			r, err := p.run(ctx, share.owner, op.part(share.places))
			if err == nil {
				if done++; gather != nil {
					err = gather(share.places, r)
				}
			}
			if err != nil {
				left = left[:0]
				for _, share := range shares[i:] {
					left = append(left, share.places...)
				}
				return err
			}
		}
		return nil
	})
	return done, err
}

// share is the chunks of an operation that one master has.
type share struct {
	owner  directory.Process
	places []int
}

// divide leaves out the IDs that no zone has, unless the operation cannot do without.
func (p *Pipeline) divide(ctx context.Context, op operation, places []int) (shares []share, err error) {
	state, confirmed := p.Directory.State(), false
	for i := 0; i < len(places); i++ {
		id := op.ids[places[i]]
		piece, covered := state.Tree.Find(id)
		if !covered || names.Space.Contains(id) != op.kind.onNames() {
			switch {
			case (op.kind == restore || op.kind.onNames()) && !p.Master.Leased():
				return nil, master.ErrNoLease
			case op.kind.onNames():
				err, state = p.Owner.CoverSlots(ctx), nil
			case op.kind == restore:
				err, state = p.Owner.Cover(ctx, id), nil
			case !confirmed:
				_, err = p.confirm(ctx)
				confirmed, state = true, nil
			case op.kind == put || op.kind == check:
				return nil, master.NotFound(id)
			}
			if err != nil {
				return nil, err
			}
			if state == nil {
				state, i = p.Directory.State(), i-1
			}
			continue
		}
		owner, err := ownerOf(state, piece.Zone)
		if err != nil {
			return nil, err
		}
		at := slices.IndexFunc(shares, func(s share) bool { return s.owner == owner })
		if at < 0 {
			if p.Direct && owner != p.Owner.Self() {
				return nil, fmt.Errorf("%w %v: %s", ErrElsewhere, id, state.Address(owner.Node))
			}
			at, shares = len(shares), append(shares, share{owner: owner})
		}
		shares[at].places = append(shares[at].places, places[i])
	}
	return shares, nil
}

// Scan appends to dst the lowest count IDs in use from an ID on, and returns the one to go
// on from, or 0. It stops before a zone that cannot be read, and fails in one.
func (p *Pipeline) Scan(ctx context.Context, dst []core.ChunkID, from core.ChunkID, count int) ([]core.ChunkID, core.ChunkID, error) {
	if count < 1 {
		return dst, 0, fmt.Errorf("cannot scan %d chunks: the count must be at least 1", count)
	}
	p.begin(ctx)
	before, confirmed := len(dst), false
	from = max(from, names.Space.Last+1)
	for count = min(count, maxScan); ; {
		var piece directory.Piece
		more := true
		err := p.retry(ctx, func() (err error) {
			state := p.Directory.State()
			if piece, more = state.Tree.From(from); !confirmed && (!more || piece.First > from) {
				if state, err = p.confirm(ctx); err != nil {
					return err
				}
				confirmed = true
				piece, more = state.Tree.From(from)
			}
			if !more {
				return nil
			}
			owner, err := ownerOf(state, piece.Zone)
			if err != nil {
				return err
			}
			span := core.Range{First: max(from, piece.First), Last: piece.Last}
			r, err := p.run(ctx, owner, operation{kind: scan, span: span, count: count + 1 - (len(dst) - before)})
			dst = append(dst, r.ids...)
			return err
		})
		switch found := len(dst) - before; {
		case err != nil && found > 0:
			return dst, from, nil
		case errors.As(err, new(*core.DamageError)):
			return dst, 0, fmt.Errorf("%w; to go on without this zone, scan from cursor %d", err, uint64(piece.Last+1))
		case err != nil:
			return dst, 0, p.end(err)
		case found > count:
			return dst[:len(dst)-1], dst[len(dst)-1], nil
		case !more || piece.Last == math.MaxUint64:
			return dst, 0, nil
		}
		from = piece.Last + 1
	}
}
