package master

import (
	"context"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
)

const (
	// maxPast is how many ended terms a master can still vouch for.
	maxPast = 4096
	// fewClaims are searched one by one.
	fewClaims = 8
)

// Claim is a batch that a result rests on.
type Claim struct {
	Zone     core.ZoneID
	Term     uint64
	Sequence uint64
	// Owner is zero if the batch is this master's.
	Owner directory.Process

	group *quorum.Group
}

type term struct {
	zone   core.ZoneID
	number uint64
}

// Settled reports whether the batch is known to be committed.
func (c *Claim) Settled() bool { return c.group != nil && c.group.Committed(c.Sequence) }

// Claims has the last batch of each term of each zone. The zero value is empty.
type Claims struct {
	List   []Claim
	places map[term]int // Once there are more than a few.
}

// Add adds a claim.
func (c *Claims) Add(claim Claim) {
	key, at := term{claim.Zone, claim.Term}, -1
	if c.places == nil {
		for i := range c.List {
			if c.List[i].Zone == claim.Zone && c.List[i].Term == claim.Term {
				at = i
			}
		}
	} else if i, ok := c.places[key]; ok {
		at = i
	}
	if at >= 0 {
		c.List[at].Sequence = max(c.List[at].Sequence, claim.Sequence)
		return
	}
	if c.List = append(c.List, claim); c.places != nil {
		c.places[key] = len(c.List) - 1
	} else if len(c.List) > fewClaims {
		c.places = make(map[term]int, 4*fewClaims)
		for i, claim := range c.List {
			c.places[term{claim.Zone, claim.Term}] = i
		}
	}
}

// Caller is the state of one goroutine's calls.
type Caller struct {
	Claims Claims
	// Patience is how long a call waits for what is out of order.
	Patience time.Duration
	deadline time.Time

	// Scratch space for a call on names, and what keeps warm from being optimized away.
	located []located
	sink    uint64
}

// Deadline returns when the caller's patience ends. It begins with the first wait.
func (c *Caller) Deadline() time.Time {
	if c.deadline.IsZero() {
		c.deadline = time.Now().Add(c.Patience)
	}
	return c.deadline
}

// Refresh gives the caller all its patience back.
func (c *Caller) Refresh() { c.deadline = time.Time{} }

// claim makes the result of a read wait until a batch that it rests on is committed. If the zone's logs are gone,
// no batch is safer than another and none will be committed, so waiting would only keep the chunks from being saved.
func (c *Caller) claim(z *Zone, sequence uint64) {
	if gone := z.master.config.LogsGone; !z.Group.Committed(sequence) && (gone == nil || !gone(z.ID)) {
		c.claimBatch(z, sequence)
	}
}

// claimBatch makes a result wait until a batch is committed, whatever has become of the zone's logs.
func (c *Caller) claimBatch(z *Zone, sequence uint64) {
	if !z.Group.Committed(sequence) {
		c.Claims.Add(Claim{Zone: z.ID, Term: z.Term, Sequence: sequence, group: z.Group})
	}
}

// past has the groups of terms that have ended, for claims that other nodes hold.
type past struct {
	groups map[term]*quorum.Group
	ended  []term // Oldest first.
}

func (p *past) remember(z *Zone) {
	if p.groups == nil {
		p.groups = map[term]*quorum.Group{}
	}
	if len(p.ended) == maxPast {
		delete(p.groups, p.ended[0])
		p.ended = p.ended[1:]
	}
	key := term{z.ID, z.Term}
	p.groups[key], p.ended = z.Group, append(p.ended, key)
}

// Flush sets claims of this master on their way to being committed. It completes those
// that have come back from another node.
func (m *Master) Flush(claims []Claim) {
	m.mu.Lock()
	m.shipAll()
	for i, c := range claims {
		if c.group != nil || c.Owner != (directory.Process{}) {
			continue
		}
		if z := m.zones[c.Zone]; z != nil && z.Term == c.Term {
			claims[i].group = z.Group
		} else {
			claims[i].group = m.groups[term{c.Zone, c.Term}]
		}
	}
	m.mu.Unlock()
	for _, c := range claims {
		if c.group != nil && !c.Settled() {
			c.group.Flush()
		}
	}
}

// Wait returns once claims of this master that were flushed are committed. It passes
// over those of others.
func (m *Master) Wait(ctx context.Context, deadline time.Time, claims []Claim) error {
	for _, c := range claims {
		if c.Owner != (directory.Process{}) {
			continue
		}
		if c.group == nil {
			return fmt.Errorf("zone %v: %w", c.Zone, ErrReleased)
		}
		if err := c.group.Wait(ctx, deadline, c.Sequence); err != nil {
			return err
		}
	}
	return nil
}

// Sync returns once all changes so far to some zones, or else to all, are committed.
func (m *Master) Sync(ctx context.Context, deadline time.Time, zones ...*Zone) error {
	var c Caller
	m.mu.RLock()
	if len(zones) == 0 {
		for _, z := range m.zones {
			zones = append(zones, z)
		}
	}
	for _, z := range zones {
		c.claimBatch(z, z.latest)
	}
	m.mu.RUnlock()
	m.Flush(c.Claims.List)
	return m.Wait(ctx, deadline, c.Claims.List)
}
