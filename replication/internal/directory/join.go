package directory

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// ErrStranded reports a node whose cluster the metadata do not know, though they
// may yet be rebuilt.
var ErrStranded = errors.New("the metadata of this node's cluster are missing")

// Applicant is a node that wants to join.
type Applicant struct {
	// Member describes it, without an ID.
	Member Member
	// Cluster is the one that its logs belong to, or 0.
	Cluster uint64
	// HasZones says that it holds replicas.
	HasZones bool
	// Predecessor is as in [Tenancy].
	Predecessor Process
}

// NewCluster returns the record of a cluster without nodes.
func NewCluster() Cluster {
	return Cluster{Format: Format, Protocol: wire.Version, ID: rand.Uint64() | 1}
}

// Admit adds a node to the cluster, and returns it with its ID.
func (c *Cluster) Admit(m Member) (Member, error) {
	if c.LastNode == math.MaxUint16 {
		return m, errors.New("the cluster has used up its 65,535 node IDs: export its chunks into a new one")
	}
	c.LastNode++
	m.ID, m.modified = c.LastNode, 0
	return m, nil
}

// Register makes a node a member, or brings its record up to date. The first one
// founds the cluster.
func (d *Directory) Register(ctx context.Context, a Applicant) (*Member, error) {
	state, err := d.Sync(ctx)
	for ; err == nil; state = d.State() {
		var t *Transaction
		if t, err = state.registration(a); err == nil && t == nil {
			return state.MemberOf(a.Member.Store), nil
		} else if err == nil {
			_, err = d.Commit(ctx, t)
		}
	}
	return nil, err
}

// registration returns what is yet to be committed, or nil.
func (s *State) registration(a Applicant) (*Transaction, error) {
	if err := s.Readable(); err != nil {
		return nil, err
	}
	cluster := NewCluster()
	if s.Cluster != nil {
		cluster = *s.Cluster
	}
	if cluster.Rebuilding {
		return nil, ErrStranded
	}
	if known := s.MemberOf(a.Member.Store); known != nil {
		if process, up := s.Process(known.ID); up && process != a.Predecessor {
			return nil, fmt.Errorf("the node at %s runs on a copy of this node's data: give this one an empty data directory",
				known.Address)
		}
		a.Member.ID, a.Member.Draining, a.Member.modified = known.ID, known.Draining, known.modified
		if a.Member == *known {
			return nil, nil
		}
		return new(Transaction).PutMember(a.Member).RestsOnPresence(s.Roster, known.ID), nil
	}
	if a.Cluster != cluster.ID && (a.Cluster != 0 || a.HasZones) {
		if !s.HasZones() {
			return nil, ErrStranded
		}
		return nil, fmt.Errorf("this node's data belong to another cluster (%016x) than the one that it was told to join (%016x): "+
			"check cluster.superpeers and cluster.etcd, or give it an empty data directory", a.Cluster, cluster.ID)
	}
	member, err := cluster.Admit(a.Member)
	return new(Transaction).PutCluster(cluster).PutMember(member), err
}

// Readable fails if this release must not act on the state.
func (s *State) Readable() error {
	switch c := s.Cluster; {
	case c != nil && c.Format != Format:
		return fmt.Errorf("the cluster's metadata have format version %d, and this release reads %d: run the release that wrote them", c.Format, Format)
	case c != nil && c.Protocol != wire.Version:
		return fmt.Errorf("the cluster speaks protocol version %d, and this node %d: run the same release on all nodes", c.Protocol, wire.Version)
	default:
		return s.Err
	}
}
