package quorum

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

const (
	// Overtime is how long past its deadline a wait goes on while all backups are at
	// work. A huge chunk or a slow disk is no failure.
	Overtime = time.Minute
	// grace is how long a wait outlasts the loss of a backup, whatever its deadline. That is
	// time for the cluster to agree to go on without it, which lets the wait succeed.
	grace = time.Second
	// probePatience is how long a backup may take to say whether it has room, before it is asked
	// again or found to have been given up.
	probePatience = time.Second
)

// atOnce is a channel that is closed.
var atOnce = func() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

var errTooSlow = errors.New("its backups are too slow")

// Committed reports whether a batch is.
func (g *Group) Committed(sequence uint64) bool { return g.committed.Load() >= sequence }

// Flush asks the backups to acknowledge what was shipped.
func (g *Group) Flush() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, m := range g.members {
		if m.whole {
			m.Stream.Flush()
		}
	}
}

// Wait returns once a batch that was shipped and flushed is committed.
func (g *Group) Wait(ctx context.Context, deadline time.Time, sequence uint64) error {
	for {
		changed := g.changed.Next()
		if g.Committed(sequence) {
			return nil
		}
		if err := g.pause(ctx, deadline, changed, nil); err != nil && !g.Committed(sequence) {
			return err
		}
	}
}

// WaitFor returns once some backups have acknowledged a batch, whether or not that
// commits it. It fails if one of them ends.
func (g *Group) WaitFor(ctx context.Context, sequence uint64, nodes ...core.NodeID) error {
	g.Flush()
	for {
		changed := g.changed.Next()
		g.mu.Lock()
		done, trouble := g.acknowledged(nodes) >= sequence, g.trouble
		ended := slices.ContainsFunc(nodes, func(node core.NodeID) bool { return g.member(node) == nil })
		g.mu.Unlock()
		switch {
		case done:
			return nil
		case ended && trouble != nil:
			return trouble
		case ended:
			return errors.New("a backup was given up")
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Open reports whether Admit would succeed at once.
func (g *Group) Open(bytes int64) bool {
	open := g.open.Load()
	return open != nil && !slices.ContainsFunc(open.all, (*stream.Stream).Blocked) &&
		!slices.ContainsFunc(open.inSync, func(s *stream.Stream) bool { return !s.HasRoom(bytes) })
}

// Admit waits until enough backups are in sync, none is behind, and all have room for
// so many bytes of puts. It succeeds too once the group is closed.
func (g *Group) Admit(ctx context.Context, deadline time.Time, bytes int64) error {
	for {
		changed := g.changed.Next()
		g.mu.Lock()
		open, trouble, closed := g.open.Load(), g.trouble, g.closed
		g.mu.Unlock()

		var drained <-chan struct{}
		switch {
		case closed != nil:
			return nil
		case open == nil && errors.Is(trouble, core.ErrNoSpace):
			return trouble
		case open != nil:
			if drained = firstBlocked(open.all); drained != nil {
				break
			}
			if err := checkSpace(ctx, open.inSync, bytes); err == nil || errors.Is(err, core.ErrNoSpace) {
				return err
			} else if errors.Is(err, context.DeadlineExceeded) {
				drained = atOnce
			}
		}
		if err := g.pause(ctx, deadline, changed, drained); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
		}
	}
}

func firstBlocked(streams []*stream.Stream) (drained <-chan struct{}) {
	for _, s := range streams {
		if drained := s.Drained(); s.Blocked() {
			return drained
		}
	}
	return nil
}

func checkSpace(ctx context.Context, streams []*stream.Stream, bytes int64) error {
	ctx, cancel := context.WithTimeout(ctx, probePatience)
	defer cancel()
	for _, s := range streams {
		if err := s.CheckSpace(ctx, bytes); err != nil {
			return err
		}
	}
	return nil
}

// pause waits for something to happen, or says why there is no point in that.
func (g *Group) pause(ctx context.Context, deadline time.Time, changed, drained <-chan struct{}) error {
	g.mu.Lock()
	closed, shortage, shortSince := g.closed, g.shortage(), g.shortSince
	slow := slices.ContainsFunc(g.members, func(m *Member) bool { return m.Stream.Slow() })
	g.mu.Unlock()

	// While all is well there is no need for a timer: any trouble is a change.
	var due <-chan time.Time
	if closed != nil || shortage != nil || slow {
		left := time.Until(deadline)
		if agreed := shortSince.Add(grace); agreed.After(deadline) {
			left = min(time.Until(agreed), left+Overtime)
		}
		switch {
		case closed != nil:
			return fmt.Errorf("zone %v: %w", g.zone, closed)
		case left <= 0 && shortage != nil:
			return fmt.Errorf("zone %v: %w", g.zone, shortage)
		case left <= -Overtime:
			return fmt.Errorf("zone %v: %w", g.zone, errTooSlow)
		case left <= 0:
			left += Overtime
		}
		due = time.After(left)
	}
	select {
	case <-changed:
	case <-drained:
	case <-due:
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

// shortage says what keeps batches from committing, unless it is only time.
func (g *Group) shortage() error {
	sound := 0
	for _, m := range g.members {
		if m.whole && slices.Contains(g.inSync, m.node) {
			sound++
		}
	}
	var err error
	switch {
	case sound < g.least:
		err = fmt.Errorf("too few replicas: %d backups are in sync and in reach, and writes need %d (replication.min_replicas)", sound, g.least)
	case sound < len(g.inSync), slices.ContainsFunc(g.required, func(node core.NodeID) bool { return g.member(node) == nil }):
		err = errors.New("a backup is out of reach, and the cluster has not yet agreed to go on without it")
	default:
		return nil
	}
	if g.trouble != nil {
		err = fmt.Errorf("%w; last: %s", err, g.trouble.Error())
	}
	return err
}

// Troubled returns the backups that are in sync, but slow or not whole members.
func (g *Group) Troubled() []core.NodeID {
	g.mu.Lock()
	defer g.mu.Unlock()
	nodes := g.detached()
	for _, m := range g.members {
		if m.whole && m.Stream.Slow() {
			nodes = append(nodes, m.node)
		}
	}
	return nodes
}

func (g *Group) detached() []core.NodeID {
	return slices.DeleteFunc(slices.Clone(g.inSync), func(node core.NodeID) bool {
		m := g.member(node)
		return m != nil && m.whole
	})
}
