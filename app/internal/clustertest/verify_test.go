//go:build linux

package clustertest

import (
	"fmt"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// fault does harm, and undoes what the cluster cannot undo by itself.
type fault func(*load)

// endure runs faults one after the other, and sees the cluster recover from each.
func (l *load) endure(faults ...fault) {
	l.t.Helper()
	rounds := numberFromEnv(l.t, "RAMKEEP_TEST_ROUNDS", *roundsFlag)
	if rounds == 0 && underRace() { // All would take minutes on two cores.
		faults = shuffled(l.random, faults)[:max(len(faults)/2, 1)]
	}
	for range max(rounds, 1) {
		for _, f := range faults {
			name := runtime.FuncForPC(reflect.ValueOf(f).Pointer()).Name()
			l.note("%s", name[strings.LastIndex(name, ".")+1:])
			f(l)
			if l.recovered(); l.t.Failed() {
				l.t.FailNow()
			}
		}
	}
}

// recovered waits for the cluster to heal without the nodes that are down or cut off, reads
// every chunk and key, and sees the clients succeed.
func (l *load) recovered(cutOff ...*node) {
	l.t.Helper()
	l.heal(cutOff...)
	via := pick(l.random, without(l.running(), cutOff...))
	l.readAll(via)
	l.progress(via)
}

// progress sees every kind of operation succeed.
func (l *load) progress(via *node) {
	l.t.Helper()
	l.await("writes via "+via.address, func() error { return l.writeEverywhere(via) })
	ids := []core.ChunkID{l.insist(via, request{create, nil, smallSize})[0].id}
	l.insist(via, request{get, ids, 0})
	l.insist(via, request{del, ids, 0})
	goal := l.successes() + len(l.nodes)
	l.await("the clients to succeed", func() error {
		if lack := goal - l.successes(); lack > 0 {
			return fmt.Errorf("%d successes are lacking", lack)
		}
		return nil
	})
}

// resumes sees each of some nodes take writes to all zones, within longestOutage of a fault.
func (l *load) resumes(fault time.Time, nodes []*node) {
	l.t.Helper()
	l.within(fault, "writes to resume", func() error {
		for _, via := range nodes {
			if err := l.writeEverywhere(via); err != nil {
				return fmt.Errorf("via %s: %w", via, err)
			}
		}
		return nil
	})
}

// writeEverywhere writes once to each anchor, and to each key in use.
func (l *load) writeEverywhere(via *node) error {
	if _, err := l.once(via, request{put, l.anchors, smallSize}); err != nil {
		return err
	}
	return l.pipelineOnce(via, l.keys.modifyAll())
}

// readAll reads the keys and chunks that clients know of, deleted ones too, and the chunks that a
// scan finds.
func (l *load) readAll(via *node) {
	l.t.Helper()
	l.readAllKeys(via)
	ids := map[core.ChunkID]bool{}
	for _, o := range l.operations() {
		ids[o.id] = false
	}
	delete(ids, 0)
	for cursor := ""; cursor != "0"; {
		var page []core.ChunkID
		l.await("a scan", func() error {
			return via.call(func(r *resp.ReplyReader) error {
				if _, err := r.Array(); err != nil {
					return err
				}
				text, _, err := r.Bulk()
				if next := string(text); err == nil {
					if page, err = r.IDs(nil); err == nil {
						cursor = next
					}
				}
				return err
			}, "CHUNK.SCAN", max(cursor, "0"), "COUNT", "1000")
		})
		for _, id := range page {
			ids[id] = true
		}
	}
	for _, id := range slices.Concat(l.anchors, l.quiet, l.ballast) {
		assert.True(l.t, ids[id], "a scan via %s lacks chunk %v", via, id)
	}
	for batch := range slices.Chunk(slices.Sorted(maps.Keys(ids)), 32) {
		l.insist(via, request{verb: get, ids: batch})
	}
}

// refuses waits until a node answers a request with an error that invites a retry. At first
// it may still succeed, or be uncertain.
func (l *load) refuses(via *node, req request) {
	l.t.Helper()
	l.await(via.address+" to refuse "+string(req.verb), func() error {
		if _, err := l.once(via, req); code(err) != "TRYAGAIN" {
			return fmt.Errorf("its answer is %v", err) //nolint:errorlint // It may be nil.
		}
		return nil
	})
}

// zoneOn returns a zone of a master and an anchor in it. If there is none, it moves one there.
func (l *load) zoneOn(master *node) (zone replication.ZoneStatus, anchor core.ChunkID) {
	l.t.Helper()
	l.await("a zone on "+master.address, func() error {
		zones := l.heal().Zones
		for _, anchor = range shuffled(l.random, l.anchors) {
			if zone = l.zoneOf(zones, anchor); zone.Owner == master.address {
				return nil
			}
		}
		l.move("RAMKEEP.MIGRATE", "ZONE", zone.ID.String(), master.address)
		return fmt.Errorf("zone %v does not stay there", zone.ID)
	})
	return zone, anchor
}

func (l *load) zoneOf(zones []replication.ZoneStatus, id core.ChunkID) replication.ZoneStatus {
	l.t.Helper()
	i := slices.IndexFunc(zones, func(z replication.ZoneStatus) bool { return covers(z, id) })
	if i < 0 {
		l.t.Fatalf("chunk %v is in none of the zones %+v", id, zones)
	}
	return zones[i]
}

// zoneWithID returns what has become of a zone in a later list.
func (l *load) zoneWithID(zones []replication.ZoneStatus, id core.ZoneID) replication.ZoneStatus {
	l.t.Helper()
	i := slices.IndexFunc(zones, func(z replication.ZoneStatus) bool { return z.ID == id })
	if i < 0 {
		l.t.Fatalf("zone %v is not among %+v", id, zones)
	}
	return zones[i]
}

// finish runs after the test's context has ended, and while the nodes are still there.
func (l *load) finish() {
	defer l.check()
	for _, n := range l.nodes {
		if n.process != nil && n.paused {
			n.resume() // Its clients wait for it.
		}
	}
	if l.clients.Wait(); !l.t.Failed() {
		l.readAll(pick(l.random, l.running()))
	}
}

func (l *load) check() {
	operations, commands := l.operations(), l.commands()
	ofChunks, ofKeys := map[outcome]int{}, map[outcome]int{}
	for _, o := range operations {
		ofChunks[o.outcome]++
	}
	for _, c := range commands {
		ofKeys[c.outcome]++
	}
	l.note("operations on chunks: %v, Redis commands: %v", ofChunks, ofKeys)
	assert.NoError(l.t, linearizable(operations))
	assert.NoError(l.t, keysLinearizable(commands))
}
