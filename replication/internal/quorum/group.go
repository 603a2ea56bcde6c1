// Package quorum sends a zone's batches to its backups, in a fixed order, and knows
// which batches are committed: durable on every backup that is in sync.
package quorum

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// Group is a zone's backups during one term. It is safe for concurrent use.
type Group struct {
	zone core.ZoneID
	// least is how many backups must be in sync for anything to commit.
	least int
	// Attention rings when a member has ended, or has become slow or full, or is so no longer.
	Attention event.Bell

	committed atomic.Uint64
	// open is nil while writes are refused.
	open    atomic.Pointer[streams]
	changed event.Event

	mu      sync.Mutex
	members []*Member
	// order has all backups. Commits wait for required, which is inSync and those
	// that are about to be.
	order, inSync, required []core.NodeID
	standing                replica.Standing
	// sequence is that of the last batch. Nothing commits before barrier does.
	sequence, barrier uint64
	// trouble is the last thing that went wrong with a backup.
	trouble error
	// shortSince is when the present shortage began, if there is one.
	shortSince time.Time
	closed     error
}

// streams are those of all members, and of the members that are in sync.
type streams struct{ all, inSync []*stream.Stream }

// New returns a group without backups.
func New(zone core.ZoneID, least int) *Group {
	return &Group{zone: zone, least: least, Attention: event.NewBell(), sequence: 1}
}

// Member is a backup that gets the zone's batches, from Attach until it ends.
type Member struct {
	group  *Group
	node   core.NodeID
	Stream *stream.Stream
	feed   *stream.Feed

	// Group.mu guards these.
	whole bool
	acked uint64
	err   error
}

// Attach starts to send batches to a replica that was opened with a token. Its
// acknowledgements count once it is sealed.
func (g *Group) Attach(node core.NodeID, s *stream.Stream, token uint64) (_ *Member, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed != nil {
		return nil, g.closed
	}
	m := &Member{group: g, node: node, Stream: s}
	if m.feed, err = s.Feed(g.zone, token, listener{m}); err != nil {
		return nil, err
	}
	g.members = append(g.members, m)
	g.review()
	return m, nil
}

// Ship sends a batch. Its sequence number is one above that of the last call of Ship
// or Configure, which the caller must not overlap. [stream.Feed.Log] explains head and tail.
func (g *Group) Ship(head []byte, tail *memstore.Block) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sequence++
	for _, m := range g.members {
		if m.whole {
			m.feed.Log(g.sequence, head, tail)
		} else {
			m.feed.Log(0, head, tail)
		}
	}
}

// Configure follows a committed record of the zone, and takes a sequence number.
// Commits stop until the backups that are in sync have stored the new standing.
func (g *Group) Configure(order, inSync []core.NodeID, standing replica.Standing) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sequence++
	g.order, g.inSync, g.required, g.standing, g.barrier = order, inSync, inSync, standing, g.sequence
	for _, m := range g.members {
		if m.whole {
			g.seal(m)
			m.Stream.Flush()
		}
	}
	g.review()
}

// Require makes commits wait for more backups than those in sync, or with none, no
// longer. Once they have acknowledged the number that it returns, they have all
// that is or will be committed.
func (g *Group) Require(nodes ...core.NodeID) (sequence uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.required = slices.Concat(g.inSync, nodes)
	g.review()
	return g.sequence
}

// SetTrouble gives a reason to tell those who are kept waiting.
func (g *Group) SetTrouble(err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.trouble = err
	g.changed.Fire()
}

// Close ends all members. Those who wait for a commit fail with reason.
func (g *Group) Close(reason error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed == nil {
		g.closed = reason
		for len(g.members) > 0 {
			g.end(g.members[0], reason)
		}
		g.review()
	}
}

func (g *Group) seal(m *Member) {
	seal := replica.Seal{Sequence: g.sequence}
	if slices.Contains(g.inSync, m.node) {
		seal.Standing = g.standing
	}
	m.feed.Seal(seal)
}

func (g *Group) end(m *Member, reason error) {
	if m.err == nil {
		m.err = reason
		m.feed.Close()
		g.members = slices.DeleteFunc(g.members, func(other *Member) bool { return other == m })
		g.Attention.Ring()
	}
}

// review draws the consequences of a change of members.
func (g *Group) review() {
	slices.SortStableFunc(g.members, func(a, b *Member) int { return slices.Index(g.order, a.node) - slices.Index(g.order, b.node) })
	open := new(streams)
	for _, m := range g.members {
		if open.all = append(open.all, m.Stream); m.whole && slices.Contains(g.inSync, m.node) {
			open.inSync = append(open.inSync, m.Stream)
		}
	}
	if len(open.inSync) < g.least {
		open = nil
	}
	g.open.Store(open)
	if g.shortage() == nil {
		g.shortSince = time.Time{}
	} else if g.shortSince.IsZero() {
		g.shortSince = time.Now()
	}
	g.commit()
	g.changed.Fire()
}

func (g *Group) commit() {
	if len(g.inSync) < g.least {
		return
	}
	if acked := g.acknowledged(g.required); acked >= g.barrier && acked > g.committed.Load() {
		g.committed.Store(acked)
	}
}

// acknowledged returns how far all of some backups have got.
func (g *Group) acknowledged(nodes []core.NodeID) uint64 {
	acked := g.sequence
	for _, node := range nodes {
		m := g.member(node)
		if m == nil {
			return 0
		}
		acked = min(acked, m.acked)
	}
	return acked
}

func (g *Group) member(node core.NodeID) *Member {
	for _, m := range g.members {
		if m.node == node {
			return m
		}
	}
	return nil
}

// Fill sends chunks that the replica lacks. It must not overlap with Ship.
func (m *Member) Fill(head []byte, tail *memstore.Block) { m.feed.Log(0, head, tail) }

// Seal says that the replica has been sent all that it lacked, and returns the number
// that it will acknowledge. The zone must have no batch waiting to be shipped.
func (m *Member) Seal() (sequence uint64) {
	g := m.group
	g.mu.Lock()
	defer g.mu.Unlock()
	m.whole = true
	g.seal(m)
	m.Stream.Flush()
	g.review()
	return g.sequence
}

// Err returns why the member has ended, or nil.
func (m *Member) Err() error {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	return m.err
}

// End stops sending to the member.
func (m *Member) End(reason error) {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	m.group.end(m, reason)
	m.group.review()
}

type listener struct{ *Member }

func (l listener) Acknowledged(sequence uint64) {
	g := l.group
	g.mu.Lock()
	l.acked = max(l.acked, sequence)
	g.commit()
	g.mu.Unlock()
	g.changed.Fire()
}

func (l listener) Changed() {
	l.group.Attention.Ring()
	l.group.changed.Fire()
}

func (l listener) Ended(reason error) {
	l.group.SetTrouble(reason)
	l.End(reason)
}
