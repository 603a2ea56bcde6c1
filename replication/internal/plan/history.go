package plan

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
)

// maxEvents bounds the history. Beyond it, the backups that are left count as
// founders, and new zones get new copysets.
const maxEvents = 4096

// History returns the stored history, brought up to date with the backups that there
// are now. Those for which spared is true do not count as failed yet.
func History(s *directory.State, spared func(core.NodeID) bool) directory.History {
	h := directory.History{Founders: s.History.Founders, Events: slices.Clone(s.History.Events)}
	if !s.HasZones() {
		h = directory.History{}
	}
	racks := map[core.NodeID]string{}
	for _, m := range Membership(h).Live() {
		if racks[m.Node] = m.Rack; !s.CanBackUp(m.Node) && !spared(m.Node) {
			h.Events = append(h.Events, directory.Event{Node: m.Node, Failed: true})
		}
	}
	for _, m := range s.Members() {
		if rack, live := racks[m.ID]; s.CanBackUp(m.ID) && (!live || rack != m.Rack) {
			h.Events = append(h.Events, directory.Event{Node: m.ID, Rack: m.Rack})
		}
	}
	if len(h.Founders) == 0 || len(h.Events) > maxEvents {
		live := Membership(h).Live()
		h = directory.History{}
		for _, m := range live {
			h.Founders = append(h.Founders, directory.Event{Node: m.Node, Rack: m.Rack})
		}
	}
	return h
}

// Placement asks a placer, which may be nil, for the backups that there are now.
func Placement(s *directory.State, placer core.ReplicaPlacer, replicas int) core.Placement {
	if placer == nil {
		return nil
	}
	return placer.Plan(Membership(History(s, func(core.NodeID) bool { return false })), replicas)
}

// Membership returns a history as placers take it.
func Membership(h directory.History) core.Membership {
	var m core.Membership
	for _, e := range h.Founders {
		m.Founders = append(m.Founders, core.Member{Node: e.Node, Rack: e.Rack})
	}
	for _, e := range h.Events {
		m.Events = append(m.Events, core.MemberEvent{Member: core.Member{Node: e.Node, Rack: e.Rack}, Failed: e.Failed})
	}
	return m
}
