package route

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	syncAll = peer.Procedure[peer.Nothing, peer.Nothing](wire.Sync)
	// maxFanOut bounds the calls that one wait makes at a time.
	maxFanOut = 32
)

// Wait returns once claims are committed, on whichever masters. Its error wraps
// [core.ErrUncertain].
func (r *Router) Wait(ctx context.Context, claims []master.Claim) error {
	var remote map[directory.Process][]master.Claim
	for _, c := range claims {
		if c.Owner != (directory.Process{}) {
			if remote == nil {
				remote = map[directory.Process][]master.Claim{}
			}
			remote[c.Owner] = append(remote[c.Owner], c)
		}
	}
	r.Master.Flush(claims)
	var err error
	if remote != nil {
		err = r.waitElsewhere(ctx, remote)
	}
	if err == nil {
		err = r.Master.Wait(ctx, time.Now().Add(r.Patience), claims)
	}
	if err != nil {
		return uncertain(err)
	}
	return nil
}

func (r *Router) waitElsewhere(ctx context.Context, claims map[directory.Process][]master.Claim) error {
	var group errgroup.Group
	group.SetLimit(maxFanOut)
	for owner, claims := range claims {
		group.Go(func() error {
			link, err := r.Links.To(owner.Node)
			if err != nil {
				return err
			}
			return link.Call(ctx, wire.Wait, appendClaims(nil, claims), peer.Discard)
		})
	}
	return group.Wait()
}

func (r *Router) serveWait(ctx context.Context, _ *peer.Session, request []byte) ([]byte, error) {
	claims := parseClaims(request)
	r.Master.Flush(claims)
	return nil, r.Master.Wait(ctx, time.Now().Add(r.Patience), claims)
}

// Sync returns once all writes so far are committed, on all masters that are up.
func (r *Router) Sync(ctx context.Context) error {
	var group errgroup.Group
	group.SetLimit(maxFanOut)
	state, self := r.Directory.State(), r.Owner.Self().Node
	for _, m := range state.Members() {
		if m.ID == self || !m.Master || !state.Up(m.ID) {
			continue
		}
		group.Go(func() error { return r.syncMaster(ctx, m.ID) })
	}
	group.Go(func() error {
		_, err := r.serveSync(ctx, peer.Nothing{})
		return err
	})
	if err := group.Wait(); ctx.Err() != nil && err != nil {
		return ctx.Err()
	} else if err != nil {
		return fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
	}
	return nil
}

// syncMaster waits for one that does not answer to come back, or to lose its lease. Else the
// death of any master would fail every sync, also those of writes that it never had.
func (r *Router) syncMaster(ctx context.Context, node core.NodeID) error {
	for deadline := time.Now().Add(r.Patience); ; {
		link, err := r.Links.To(node)
		if err == nil {
			_, err = syncAll.Call(ctx, link.Client, peer.Nothing{})
		}
		switch {
		case !errors.Is(err, peer.ErrUnreached) && !errors.Is(err, peer.ErrLost):
			return err
		case !r.Directory.State().Up(node):
			return nil
		case time.Now().After(deadline) || event.Sleep(ctx, lastPause, nil) != nil:
			return err
		}
	}
}

func (r *Router) serveSync(ctx context.Context, _ peer.Nothing) (peer.Nothing, error) {
	return peer.Nothing{}, r.Master.Sync(ctx, time.Now().Add(r.Patience))
}
