package replication

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/route"
)

// ErrElsewhere reports a chunk of another master to a pipeline that does not forward.
var ErrElsewhere = route.ErrElsewhere

// Pipeline does what [Store] does without waiting for the disk. On this node's chunks it
// does not allocate. It is for one goroutine, and keeps none of its arguments.
//
// Its results, those of reads and errors too, may rest on writes that a crash can still
// undo. They hold once Wait succeeds on the next [Receipt] that is taken.
type Pipeline struct {
	route *route.Pipeline
	sync  bool
	// Scratch space for a call on names.
	ops      []names.Op
	outcomes []names.Outcome
}

// SetFetchLimit makes a read of several chunks or names fail with [core.ErrTooLarge], before it
// has visited any, if other masters would have to send more than about so many bytes. Zero is no limit.
func (p *Pipeline) SetFetchLimit(bytes int) { p.route.FetchLimit = bytes }

// SetFetchGate makes a read call gate before it brings more than about 1 MiB from other masters, with
// the most bytes that it will then bring. A read may call it several times, with a rising number. The
// gate may block, and its error fails the read. That lets a server bound the memory of all its reads.
func (p *Pipeline) SetFetchGate(gate func(ctx context.Context, bytes int) error) {
	p.route.FetchGate = gate
}

// Trim gives back the scratch space that calls have needed. It is for a pipeline that has become idle.
func (p *Pipeline) Trim() {
	p.ops, p.outcomes = nil, nil
	p.route.Trim()
}

// SetForwarding says whether calls on given IDs or names reach other masters, as they do
// at first, or fail with [ErrElsewhere].
func (p *Pipeline) SetForwarding(forward bool) { p.route.Direct = !forward }

// Create is [Store.Create], and appends the IDs to dst.
func (p *Pipeline) Create(ctx context.Context, dst []core.ChunkID, values [][]byte) ([]core.ChunkID, error) {
	return p.route.Create(ctx, dst, values)
}

// Visit calls visit for each chunk in turn, until that returns an error. Writers
// wait meanwhile, so visit must not block or use the store. It must neither change
// nor keep the value.
func (p *Pipeline) Visit(ctx context.Context, ids []core.ChunkID, visit func(value []byte, found bool) error) error {
	return p.route.Get(ctx, ids, visit)
}

// Put is [Store.Put].
func (p *Pipeline) Put(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	if err := paired(ids, values); err != nil {
		return err
	}
	return p.route.Put(ctx, ids, values)
}

// Restore is [Store.Restore].
func (p *Pipeline) Restore(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	if err := paired(ids, values); err != nil {
		return err
	}
	return p.route.Restore(ctx, ids, values)
}

func paired(ids []core.ChunkID, values [][]byte) error {
	if len(ids) != len(values) {
		return fmt.Errorf("got %d IDs and %d values: give one value for each ID", len(ids), len(values))
	}
	return nil
}

// Delete is [Store.Delete].
func (p *Pipeline) Delete(ctx context.Context, ids []core.ChunkID) (int, error) {
	return p.route.Delete(ctx, ids)
}

// Scan is [Store.Scan], and appends the IDs to dst.
func (p *Pipeline) Scan(ctx context.Context, dst []core.ChunkID, from core.ChunkID, count int) (ids []core.ChunkID, next core.ChunkID, err error) {
	return p.route.Scan(ctx, dst, from, count)
}

// RequireDurable makes the next receipt count with [Async] durability too, for all calls since the
// last RequireDurable.
func (p *Pipeline) RequireDurable() { p.sync = true }

// TakeReceipt returns a receipt for the calls since the last one was taken.
func (p *Pipeline) TakeReceipt() Receipt {
	if p.route.Async && !p.sync {
		return Receipt{}
	}
	p.sync = false
	claims, lost := p.route.TakeClaims()
	return Receipt{router: p.route.Router, claims: claims, lost: lost}
}

// Receipt stands for writes that may not be durable yet. The zero value stands for none.
// It can be handed to another goroutine, but is for one at a time.
type Receipt struct {
	router *route.Router
	claims master.Claims
	// lost is the failure of writes whose claims were not kept.
	lost error
}

// Add makes the receipt stand for the writes of another from the same [Store] too.
func (r *Receipt) Add(other Receipt) {
	if other.router != nil {
		r.router = other.router
	}
	if r.lost == nil {
		r.lost = other.lost
	}
	for _, claim := range other.claims.List {
		r.claims.Add(claim)
	}
}

// Local reports whether all the writes are of this node's zones, so that Wait makes no call to another master.
func (r Receipt) Local() bool {
	return !slices.ContainsFunc(r.claims.List, func(c master.Claim) bool { return c.Owner.Node != 0 })
}

// PendingZones yields the zones of the writes that are not known to be durable. It may yield one twice.
func (r Receipt) PendingZones() iter.Seq[core.ZoneID] {
	return func(yield func(core.ZoneID) bool) {
		for i := range r.claims.List {
			if claim := &r.claims.List[i]; !claim.Settled() && !yield(claim.Zone) {
				return
			}
		}
	}
}

// Settled reports whether Wait would succeed at once.
func (r Receipt) Settled() bool {
	for i := range r.claims.List {
		if !r.claims.List[i].Settled() {
			return false
		}
	}
	return r.lost == nil
}

// Wait returns once the writes are durable. Its error wraps [core.ErrUncertain].
func (r Receipt) Wait(ctx context.Context) error {
	if r.lost != nil || r.Settled() {
		return r.lost
	}
	return r.router.Wait(ctx, r.claims.List)
}
