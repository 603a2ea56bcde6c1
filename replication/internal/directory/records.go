// Package directory is the cluster's metadata: its nodes, its zones, and the tree
// that leads from a chunk ID to its zone. The records live in etcd, as JSON, and
// every node follows a copy.
//
//	cluster        Cluster
//	history        History of the backups, for the placer
//	node/NODE      Member
//	live/NODE      Presence, which ends with the node's lease
//	zone/ZONE      Zone
//	waiting/STORE  Stranded, which ends with the node's lease
//
// Records are never changed in place.
package directory

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Format is the version of the records.
const Format = 1

const (
	clusterKey     = "cluster"
	historyKey     = "history"
	memberPrefix   = "node/"
	presencePrefix = "live/"
	zonePrefix     = "zone/"
	strandedPrefix = "waiting/"
)

func memberKey(id core.NodeID) string   { return fmt.Sprintf("%s%04x", memberPrefix, uint16(id)) }
func presenceKey(id core.NodeID) string { return fmt.Sprintf("%s%04x", presencePrefix, uint16(id)) }
func zoneKey(id core.ZoneID) string     { return zonePrefix + id.String() }
func strandedKey(store uint64) string   { return fmt.Sprintf("%s%016x", strandedPrefix, store) }

// Cluster identifies the cluster.
type Cluster struct {
	Format   int    `json:"format"`
	Protocol int    `json:"protocol"`
	ID       uint64 `json:"id"`
	// LastNode is the highest node ID so far. None is given out twice.
	LastNode core.NodeID `json:"last_node"`
	// Rebuilding is set while only some of the zones' records are back.
	Rebuilding bool `json:"rebuilding,omitempty"`

	modified kv.Revision
}

// History is the order in which backups have joined and failed.
type History struct {
	Founders []Event `json:"founders"`
	Events   []Event `json:"events"`
}

// Event is a [core.MemberEvent] as it is stored.
type Event struct {
	Node   core.NodeID `json:"node"`
	Rack   string      `json:"rack,omitempty"`
	Failed bool        `json:"failed,omitempty"`
}

// Member is a node, up or down. It is the same for as long as it keeps its logs.
type Member struct {
	ID          core.NodeID `json:"id"`
	Store       uint64      `json:"store"`
	Address     string      `json:"address"`
	PeerAddress string      `json:"peer_address"`
	Rack        string      `json:"rack,omitempty"`
	Master      bool        `json:"master,omitempty"`
	Backup      bool        `json:"backup,omitempty"`
	Superpeer   bool        `json:"superpeer,omitempty"`
	// Replicas and MinReplicas apply to the zones that it owns.
	Replicas    int `json:"replicas"`
	MinReplicas int `json:"min_replicas"`
	// Draining says that it is to give up all zones and replicas.
	Draining bool `json:"draining,omitempty"`

	modified kv.Revision
}

// Process is a node from one start to its end. The zero value is none.
type Process struct {
	Node core.NodeID `json:"node"`
	// Run is a random number.
	Run uint64 `json:"run"`
}

// Presence says that a node is up.
type Presence struct {
	Process
	Lease kv.Lease `json:"lease"`
	// DiskFailed says that it is of no use as a backup until it restarts.
	DiskFailed bool `json:"disk_failed,omitempty"`

	modified kv.Revision
}

// Stranded is a node that waits for the metadata of its cluster to be rebuilt.
type Stranded struct {
	Identity wire.Identity `json:"identity"`
	Member   Member        `json:"member"`
	// Blank says that it belongs to no cluster, and only waits for a rebuild to end.
	Blank bool `json:"blank,omitempty"`
}

// Zone is a zone's record. While its owner is up, nobody else changes it.
type Zone struct {
	ID    core.ZoneID   `json:"id"`
	Shape replica.Shape `json:"shape"`
	Owner Process       `json:"owner"`
	// Term grows with each new owner, and Version with each change.
	Term    uint64 `json:"term"`
	Version uint64 `json:"version"`
	// Serving says that the owner has recovered the zone.
	Serving bool `json:"serving,omitempty"`
	// Served is the last Version that was Serving, before this term.
	Served uint64 `json:"served,omitempty"`
	// Backups are in the order of replication. Once one has been in sync, one
	// always is. So a zone with none in sync is empty.
	Backups []Backup `json:"backups,omitempty"`
	// Declined has the nodes that could not recover it since it was last served.
	Declined []core.NodeID `json:"declined,omitempty"`
	// Pending says that it is being split off, and has no IDs yet. Retired says that
	// this was given up.
	Pending bool `json:"pending,omitempty"`
	Retired bool `json:"retired,omitempty"`

	modified kv.Revision
}

// Backup is a node on a zone's list.
type Backup struct {
	Node core.NodeID `json:"node"`
	// InSync says that it has every write that was acknowledged.
	InSync bool `json:"in_sync,omitempty"`
	// Leaving says that it is to go once others can take its place.
	Leaving bool `json:"leaving,omitempty"`
}

// Next returns a copy of the record, to be changed and committed in its place.
func (z *Zone) Next() *Zone {
	next := *z
	next.Version++
	next.Backups, next.Declined = slices.Clone(z.Backups), slices.Clone(z.Declined)
	return &next
}

// GivenTo is Next with another owner, or none.
func (z *Zone) GivenTo(owner Process) *Zone {
	next := z.Next()
	next.Owner, next.Serving, next.Served = owner, false, z.LastServed()
	next.Term++
	return next
}

// LastServed returns the last Version that was Serving. No backup can know of a later one,
// unless the metadata were turned back.
func (z *Zone) LastServed() uint64 {
	if z.Serving {
		return z.Version
	}
	return z.Served
}

// Backup returns a node's entry on the list, and whether it has one.
func (z *Zone) Backup(node core.NodeID) (Backup, bool) {
	if i := slices.IndexFunc(z.Backups, func(b Backup) bool { return b.Node == node }); i >= 0 {
		return z.Backups[i], true
	}
	return Backup{}, false
}

// InSync returns the backups that are.
func (z *Zone) InSync() []core.NodeID {
	var nodes []core.NodeID
	for _, b := range z.Backups {
		if b.InSync {
			nodes = append(nodes, b.Node)
		}
	}
	return nodes
}
