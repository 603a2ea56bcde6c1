//go:build linux

package clustertest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// settled is long enough for a backup that is nearly full to be taken back and fill up again, if that happens.
const settled = 3 * time.Second

func TestDiskFills(t *testing.T) {
	t.Parallel()
	l := startLoad(startCluster(t, layout{roles: fourNodes, disks: true}))
	l.diskMayBeFull.Store(true)
	l.endure(fillOneDisk, fillAllDisksButOne)
}

// fillDisks takes the free space of some nodes, and creates chunks until their logs need more. Once two of
// four disks are full all puts are refused, so a third may never be asked for space.
func (l *load) fillDisks(nodes ...*node) {
	l.t.Helper()
	l.note("filling the disks of %v", nodes)
	for _, n := range nodes {
		n.disk.fill()
	}
	l.await("the nodes to run out of space", func() error {
		l.createOnEachNode()
		roomy := slices.DeleteFunc(slices.Clone(nodes), (*node).reportsFullDisk)
		if len(nodes)-len(roomy) < min(len(nodes), 2) {
			return fmt.Errorf("%v still have room", roomy)
		}
		return nil
	})
	l.note("the disks are full")
}

func (l *load) createOnEachNode() {
	for _, via := range l.nodes {
		for range 4 {
			_, _ = l.once(via, request{verb: create, size: ballastSize}) // The history has the result.
		}
	}
}

// The three other nodes have room for all the replicas.
func fillOneDisk(l *load) {
	full := pick(l.random, l.nodes)
	l.fillDisks(full)
	since := time.Now()
	l.within(since, "the full backup to be replaced", func() error {
		status, err := pick(l.random, l.nodes).status()
		if err != nil {
			return err
		}
		for _, z := range status.Zones {
			if others := without(z.Backups, full.address); len(others) < replicas {
				// The full node frees a little space, and a master replaces it only once a put was refused.
				l.createOnEachNode()
				return fmt.Errorf("healthy is %t, and a zone has too few backups with room: %+v", status.Healthy, z)
			}
		}
		if shown := statusOf(status, full); !strings.Contains(shown.Problem, "full") {
			return fmt.Errorf("the status does not tell of the full disk: %+v", shown)
		}
		return nil
	})
	l.resumes(since, l.nodes)
	l.within(time.Now(), "puts to get no more NOSPACE", func() error {
		for began := time.Now(); time.Since(began) < settled; time.Sleep(pollInterval) {
			if err := l.writeEverywhere(pick(l.random, l.nodes)); code(err) == "NOSPACE" {
				return err
			}
		}
		return nil
	})
	full.disk.free()
}

// One disk with room is fewer than replication.min_replicas asks for.
func fillAllDisksButOne(l *load) {
	full := shuffled(l.random, l.nodes)[1:]
	via := pick(l.random, l.nodes)
	spare := l.insist(via, request{verb: create, size: smallSize})[0].id
	l.fillDisks(full...)
	l.within(time.Now(), "writes to be refused, and the status to say so", func() error {
		if _, err := l.once(via, request{put, l.ballast, ballastSize}); code(err) != "NOSPACE" {
			return errors.Join(errors.New("a large put does not get NOSPACE"), err)
		}
		status, err := via.status()
		if err == nil && status.Healthy {
			return errors.New("writes get NOSPACE, but the status is healthy")
		}
		return err
	})
	l.readAll(via)
	l.insist(via, request{del, []core.ChunkID{spare}, 0})

	for _, n := range full {
		n.disk.free()
	}
	l.resumes(time.Now(), l.nodes)
}
