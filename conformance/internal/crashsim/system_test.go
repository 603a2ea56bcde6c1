package crashsim

import (
	"context"
	"errors"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

var ctx = context.Background()

// system is what a workload runs on. It records in the model what it is asked.
type system interface {
	read() (map[core.ZoneID]content, error)
	// apply creates the zone if need be.
	apply(zone core.ZoneID, changes []change) error
	drop(zone core.ZoneID) error
	// wait returns once all that was applied is acknowledged as durable.
	wait() error
	close() error
}

// engine is the log on its own.
type engine struct {
	log   *chunklog.Log
	model *model
	last  chunklog.Position
}

func readZone(log *chunklog.Log, zone core.ZoneID) (content, error) {
	chunks := content{}
	return chunks, log.Recover(ctx, zone, func(c chunklog.Chunk) error {
		if chunks[c.ID] != 0 {
			return errors.New("a chunk was recovered twice")
		}
		chunks[c.ID] = digestOf(c.Value)
		return nil
	})
}

func (e *engine) read() (found map[core.ZoneID]content, err error) {
	found = map[core.ZoneID]content{}
	for _, zone := range e.log.Zones() {
		if found[zone.ID], err = readZone(e.log, zone.ID); err != nil {
			return nil, err
		}
	}
	return found, e.health()
}

func (e *engine) apply(zone core.ZoneID, changes []change) (err error) {
	if _, exists := e.model.snapshot()[zone]; !exists {
		e.model.edit(zone, func(h *history) { h.unsure = true })
		if err := e.log.CreateZone(zone, noise[:600]); err != nil { // A manifest of one sector cannot tear.
			return err
		}
		e.model.edit(zone, func(h *history) { h.unsure = false })
	}
	var batch chunklog.Batch
	for _, c := range changes {
		if c.digest == 0 {
			batch.Delete(c.id)
		} else {
			batch.Put(c.id, c.value)
		}
	}
	e.model.record(zone, changes...)
	position, err := e.log.Append(ctx, zone, &batch)
	if isFull(err) {
		e.model.edit(zone, func(h *history) { h.changes = slices.Clip(h.changes[:len(h.changes)-len(changes)]) })
		return nil
	}
	e.last = position
	e.model.record(zone) // The flush interval counts from here.
	return err
}

// isFull reports whether something was refused, cleanly, for lack of space.
func isFull(err error) bool {
	return errors.Is(err, core.ErrNoSpace) && !errors.Is(err, chunklog.ErrFailed)
}

func (e *engine) health() error {
	if err := e.log.Health(); !isFull(err) {
		return err
	}
	return nil
}

func (e *engine) drop(zone core.ZoneID) error {
	if _, exists := e.model.snapshot()[zone]; !exists {
		return nil
	}
	e.model.edit(zone, func(h *history) { h.unsure = true })
	err := e.log.DropZone(zone)
	if err == nil {
		e.model.forget(zone)
	}
	return err
}

func (e *engine) wait() error { return e.log.Wait(ctx, e.last) }

func (e *engine) close() error { return errors.Join(e.health(), e.log.Close()) }

// node is a master and its backup server. The workload's chunks fit in one zone.
type node struct {
	engine
	node     *replication.Node
	pipeline *replication.Pipeline
	live     map[core.ChunkID]bool
}

var nodeZone = core.NewZoneID(1, 1)

func startNode(e engine, durability replication.Durability) (*node, error) {
	n, err := replication.Start(ctx, replication.Options{Log: e.log, Transport: inproc.New(), PeerAddress: "node:1", Durability: durability})
	if err != nil {
		return nil, err
	}
	if err := n.Ready(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return &node{engine: e, node: n, pipeline: n.Store().Pipeline(), live: map[core.ChunkID]bool{}}, nil
}

func (n *node) read() (map[core.ZoneID]content, error) {
	ids, _, err := n.node.Store().Scan(ctx, 0, mib)
	if err != nil {
		return nil, err
	}
	values, err := n.node.Store().Get(ctx, ids...)
	if err != nil {
		return nil, err
	}
	chunks := content{}
	for i, id := range ids {
		chunks[id], n.live[id] = digestOf(values[i]), true
	}
	return map[core.ZoneID]content{nodeZone: chunks}, n.health()
}

// apply records each change after the call that makes it. No device call comes
// between the two, since those take time.
func (n *node) apply(_ core.ZoneID, changes []change) (err error) {
	for _, c := range changes {
		ids, values := []core.ChunkID{c.id}, [][]byte{c.value}
		switch {
		case c.digest == 0:
			_, err = n.pipeline.Delete(ctx, ids)
		case n.live[c.id]:
			err = n.pipeline.Put(ctx, ids, values)
		case len(n.live) < 12:
			ids, err = n.pipeline.Create(ctx, nil, values)
		default:
			continue
		}
		if isFull(err) {
			continue
		} else if err != nil {
			return err
		}
		if c.id, n.live[ids[0]] = ids[0], true; c.digest == 0 {
			delete(n.live, c.id)
		}
		n.model.record(nodeZone, c)
	}
	return nil
}

func (n *node) drop(core.ZoneID) error { return nil }

func (n *node) wait() error { return n.pipeline.TakeReceipt().Wait(ctx) }

func (n *node) close() error { return errors.Join(n.node.Close(), n.engine.close()) }
