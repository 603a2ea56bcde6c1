// Package route takes a call on chunks to the masters that own them: to this node's own
// if it can, and else over the network. It rides out a failover or a move by waiting, up
// to a limit.
package route

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/links"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/owner"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	firstPause = time.Millisecond
	lastPause  = 25 * time.Millisecond
	// failFastFor is how long after a call has waited in vain the next ones do not wait.
	// Else a pipeline of a thousand calls would wait a thousand times.
	failFastFor = time.Second
)

// ErrElsewhere reports, on a pipeline that does not forward, a chunk of another master.
var ErrElsewhere = errors.New("another node owns the chunk")

// Router is what all pipelines of a node share.
type Router struct {
	Master    *master.Master
	Owner     *owner.Owner
	Directory *directory.Directory
	Links     *links.Links
	Patience  time.Duration
	// Async says that results need not wait for their claims.
	Async bool
	// Joined returns nil if the node is a part of its cluster, and otherwise why not.
	Joined func() error
}

// Pipeline makes one goroutine's calls, and gathers their claims.
type Pipeline struct {
	*Router
	Caller master.Caller
	// Direct refuses to forward.
	Direct bool
	// FetchLimit, unless it is 0, bounds the values that a read of several brings from other masters.
	FetchLimit int
	// FetchGate, unless it is nil, must agree before a read brings large values from other masters.
	FetchGate func(ctx context.Context, bytes int) error

	// lost is the failure of claims that the pipeline no longer keeps.
	lost   error
	gaveUp time.Time
	pause  time.Duration
	// longFetches is how many more reads expect long values from other masters.
	longFetches int
	// creator is the master that gets creates while the roster stays the same.
	roster  *directory.Roster
	creator core.NodeID
	local   bool
}

// Pipeline returns a new pipeline.
func (r *Router) Pipeline() *Pipeline {
	return &Pipeline{Router: r, Caller: master.Caller{Patience: r.Patience}}
}

// Trim gives back the scratch space that calls have needed.
func (p *Pipeline) Trim() {
	p.Caller = master.Caller{Claims: p.Caller.Claims, Patience: p.Patience}
	p.gaveUp = time.Time{}
}

func (p *Pipeline) begin(ctx context.Context) {
	if p.Async && len(p.Caller.Claims.List) > maxKeptClaims {
		p.shedClaims(ctx)
	}
	p.pause = 0
	if p.gaveUp.IsZero() || time.Since(p.gaveUp) > failFastFor {
		p.gaveUp = time.Time{}
		p.Caller.Refresh()
	}
}

func (p *Pipeline) end(err error) error {
	if err != nil && p.gaveUp.IsZero() && errors.Is(err, core.ErrUnavailable) {
		p.gaveUp = time.Now()
	}
	return err
}

// passing reports whether a call has changed nothing, and may work in a moment.
func passing(err error) bool {
	return err != nil && (errors.Is(err, wire.ErrNotServed) || errors.Is(err, peer.ErrUnreached)) &&
		!errors.As(err, new(*core.DamageError))
}

// retry calls try until its error is not a passing one, or patience ends.
func (p *Pipeline) retry(ctx context.Context, try func() error) error {
	for {
		changed := p.Master.Changed()
		err := p.Joined()
		if err == nil {
			if err = try(); !passing(err) {
				return err
			}
		} else if errors.Is(err, core.ErrClosed) {
			return err
		}
		if p.pause == 0 && p.gaveUp.IsZero() {
			// The call may have waited for slow backups before it met this error. A zone that moves
			// or splits just then is worth the whole wait.
			p.Caller.Refresh()
		}
		left := time.Until(p.Caller.Deadline())
		if left <= 0 && ctx.Err() == nil {
			return fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
		}
		p.pause = min(max(2*p.pause, firstPause), lastPause)
		if err := event.Sleep(ctx, min(p.pause, left), changed); err != nil {
			return err
		}
	}
}

// confirm returns a state that has all zones which existed before the call. Only a call
// on IDs that no zone has needs that, so only such a call asks etcd.
func (p *Pipeline) confirm(ctx context.Context) (*directory.State, error) {
	ctx, cancel := context.WithTimeout(ctx, max(time.Until(p.Caller.Deadline()), p.Patience/8))
	defer cancel()
	if !p.Master.Leased() {
		return nil, master.ErrNoLease
	}
	state, err := p.Directory.Sync(ctx)
	if err == nil {
		err = state.Complete()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: cannot look the chunk up: %s", wire.ErrNotServed, err.Error())
	}
	return state, nil
}

// ownerOf returns the process that should serve a zone.
func ownerOf(state *directory.State, id core.ZoneID) (directory.Process, error) {
	z := state.Zone(id)
	if !state.Runs(z.Owner) {
		return z.Owner, fmt.Errorf("zone %v is %w: its master is down, and no other has recovered it yet", id, wire.ErrNotServed)
	}
	return z.Owner, nil
}

// uncertain is the error of a write that has taken effect in part, or may have.
func uncertain(err error) error {
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: %w", core.ErrUncertain, err)
	}
	if errors.Is(err, core.ErrUncertain) {
		return err
	}
	return fmt.Errorf("%w: %s", core.ErrUncertain, err.Error())
}
