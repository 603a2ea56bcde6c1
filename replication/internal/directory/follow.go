package directory

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"github.com/tidwall/btree"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

// Change is a step from one State to the next.
type Change struct {
	Before, After *State
	// Zones are those whose records have changed.
	Zones []core.ZoneID
}

// follower makes states out of updates.
type follower struct {
	// draft shares its trees' pages with the states that were made of it.
	draft State
	last  *State
	// unreadable has the keys that are, with the reasons.
	unreadable btree.Map[string, error]
}

func newRoster() *Roster {
	return &Roster{members: map[core.NodeID]*Member{}, presences: map[core.NodeID]*Presence{}, Stranded: map[uint64]*Stranded{}}
}

func (r *Roster) clone() *Roster {
	next := *r
	next.members, next.presences, next.Stranded = maps.Clone(r.members), maps.Clone(r.presences), maps.Clone(r.Stranded)
	return &next
}

func (f *follower) apply(update kv.Update) Change {
	change := Change{Before: f.last}
	if update.Reset {
		change.Zones = f.draft.zones.Keys()
		f.draft = State{Roster: newRoster()}
		f.unreadable.Clear()
	}
	for _, e := range update.Entries {
		var err error
		if name, ok := strings.CutPrefix(e.Key, zonePrefix); ok {
			var id core.ZoneID
			if err = id.UnmarshalText([]byte(name)); err == nil {
				change.Zones, err = append(change.Zones, id), f.draft.applyZone(id, e)
			}
		} else {
			if f.draft.Roster == f.last.Roster {
				f.draft.Roster = f.draft.clone()
			}
			err = f.draft.apply(e)
		}
		_, _ = f.unreadable.Delete(e.Key)
		if err != nil && !e.Deleted {
			_, _ = f.unreadable.Set(e.Key, fmt.Errorf("the metadata has a key %.80q that this release cannot read; mend or delete it in etcd: %w", e.Key, err))
		}
	}
	_, f.draft.Err, _ = f.unreadable.Min()
	f.last = &State{Roster: f.draft.Roster, Tree: Tree{*f.draft.Tree.pieces.Copy()}, zones: *f.draft.zones.Copy(), Err: f.draft.Err}
	change.After = f.last
	return change
}

func (s *State) applyZone(id core.ZoneID, e kv.Entry) error {
	if e.Deleted { // Only an operator does this.
		s.zones.Delete(id)
		s.Tree.pieces = btree.Map[core.ChunkID, Piece]{}
		for z := range s.Zones() {
			s.addToTree(z)
		}
		return nil
	}
	z := &Zone{modified: e.Modified}
	if err := json.Unmarshal(e.Value, z); err != nil {
		return err
	}
	if z.ID != id || z.Shape.Range.First > z.Shape.Range.Last {
		return errors.New("it has the wrong ID, or no range")
	}
	if old, _ := s.zones.Set(id, z); old == nil || old.Pending {
		s.addToTree(z)
	}
	return nil
}

func (s *State) addToTree(z *Zone) {
	if !z.Pending {
		s.Tree.Add(z.ID, z.Shape.Range, z.Shape.Depth)
	}
}

func (r *Roster) apply(e kv.Entry) error {
	switch kind, name, _ := strings.Cut(e.Key, "/"); {
	case e.Key == clusterKey:
		if r.Cluster = nil; e.Deleted {
			return nil
		}
		r.Cluster = &Cluster{modified: e.Modified}
		return json.Unmarshal(e.Value, r.Cluster)
	case e.Key == historyKey:
		if r.History, r.historyModified = (History{}), 0; e.Deleted {
			return nil
		}
		r.historyModified = e.Modified
		return json.Unmarshal(e.Value, &r.History)
	case kind+"/" == memberPrefix:
		return applyRecord(r.members, name, 16, e, &Member{modified: e.Modified})
	case kind+"/" == presencePrefix:
		return applyRecord(r.presences, name, 16, e, &Presence{modified: e.Modified})
	case kind+"/" == strandedPrefix:
		return applyRecord(r.Stranded, name, 64, e, &Stranded{})
	default:
		return nil // A later release may have keys that this one can do without.
	}
}

func applyRecord[ID core.NodeID | uint64, Record any](records map[ID]*Record, name string, bits int, e kv.Entry, record *Record) error {
	id, err := strconv.ParseUint(name, 16, bits)
	if err != nil {
		return err
	}
	if delete(records, ID(id)); e.Deleted {
		return nil
	}
	if err = json.Unmarshal(e.Value, record); err == nil {
		records[ID(id)] = record
	}
	return err
}
