//go:build linux

package clustertest

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const copyRate = 512 << 10

// oneMaster has a backup to spare. Its master is its only superpeer, and does all the copying.
var oneMaster = []string{"master superpeer", "backup", "backup", "backup", "backup"}

func TestBackupsComeAndGo(t *testing.T) {
	t.Parallel()
	// No restart outlasts the lease or replace_after, even on a slow machine.
	startLoad(startCluster(t, layout{roles: oneMaster, lease: patience / 2, settings: []string{
		"replication.replace_after=1m", "log.scrub_interval=1s",
	}})).endure(restartBackup, scrubDamage, loseTooManyBackups)
}

func TestBackupsAreReplaced(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: oneMaster, settings: []string{fmt.Sprint("replication.copy_rate=", copyRate)}})).endure(killBackup)
}

func TestBackupIsSlow(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: oneMaster[:4], lease: 2 * time.Second})).endure(slowBackup)
}

// fullestZone returns the largest of the zones that have ballast, with its first backup.
func (l *load) fullestZone() (replication.ZoneStatus, *node) {
	l.t.Helper()
	zones := slices.DeleteFunc(l.heal().Zones, func(z replication.ZoneStatus) bool { return l.ballastIn(z) == nil })
	zone := slices.MaxFunc(zones, func(a, b replication.ZoneStatus) int { return int(a.Bytes - b.Bytes) })
	return zone, l.node(without(zone.Backups, zone.Owner)[0])
}

func (l *load) copied() (bytes int64) {
	l.t.Helper()
	for _, n := range l.heal().Nodes {
		bytes += n.CopiedBytes
	}
	return bytes
}

func restartBackup(l *load) {
	// A backup is sent the neighbours of what it has missed too, so most chunks must lie apart
	// from those that the clients change.
	master := l.nodes[0]
	for range 4 * len(l.ballast) {
		l.insist(master, request{verb: create, size: ballastSize})
	}
	// It is also sent what it got just before it died, so the first try may copy much.
	l.await("a restart without a full copy", func() error {
		before, held := l.heal().Zones, map[string]int64{}
		for _, z := range before {
			for _, address := range z.Backups {
				held[address] += z.Bytes
			}
		}
		backup := slices.MaxFunc(l.nodes, func(a, b *node) int { return int(held[a.address] - held[b.address]) })
		time.Sleep(time.Second)
		copied := -l.copied()
		kill(backup)
		l.insist(master, request{put, l.anchors, smallSize})
		backup.start()
		copied += l.copied()
		l.note("copied %d of %d bytes", copied, held[backup.address])
		after := l.heal().Zones
		for _, z := range before {
			require.ElementsMatch(l.t, z.Backups, l.zoneWithID(after, z.ID).Backups, "the backup was replaced")
		}
		if copied > held[backup.address]/2 {
			return errors.New("most was copied again")
		}
		return nil
	})
}

func killBackup(l *load) {
	zone, backup := l.fullestZone()
	began := time.Now()
	kill(backup)
	l.heal()
	// The first quarter of a MiB goes at once, and replace_after has passed before that.
	least := time.Second + time.Duration(zone.Bytes/2)*time.Second/copyRate
	require.Greater(l.t, time.Since(began), least, "%d bytes were copied faster than replication.copy_rate allows", zone.Bytes)
	l.outage()
}

func loseTooManyBackups(l *load) {
	zone, survivor := l.fullestZone()
	lost := without(l.nodes[1:], survivor)
	kill(lost...)
	for _, via := range l.running() {
		l.refuses(via, request{put, l.ballastIn(zone)[:1], ballastSize})
	}
	start(lost...)
}

func (l *load) ballastIn(zone replication.ZoneStatus) (ids []core.ChunkID) {
	for _, id := range l.ballast {
		if covers(zone, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// slowBackup lets a backup run for a tenth of the time, while more is written than the master
// may hold on to.
func slowBackup(l *load) {
	const allowance = 48 << 20
	volume := unlessRace[int64](2*allowance, allowance/4)
	master, backup := l.nodes[0], pick(l.random, l.nodes[1:])
	stop := l.flood(master)
	defer stop()
	floodFor := func(bytes int64, step func()) {
		for goal := l.flooded.Load() + bytes; l.flooded.Load() < goal; {
			seen := l.flooded.Load()
			l.poll("writes to go on", 0, func() error {
				if step(); l.flooded.Load() == seen {
					return errors.New("they stand still")
				}
				return nil
			})
		}
	}
	floodFor(volume/8, func() { time.Sleep(pollInterval) }) // Buffers reach their size.
	before, resident, peak := l.copied(), master.resident(), int64(0)
	cycle := func(paused time.Duration) func() {
		return func() {
			backup.pause()
			time.Sleep(paused)
			peak = max(peak, master.resident())
			backup.resume()
			time.Sleep(paused / 10)
		}
	}
	floodFor(volume/64, cycle(l.lease/8)) // The master puts up with this,
	floodFor(volume, cycle(l.lease*3/2))  // but not with that.

	// It must catch up while the flood goes on.
	copied := l.copied() - before
	l.note("copied %d bytes, and grew by %d", copied, peak-resident)
	require.Less(l.t, copied, volume/2, "the backup is filled again and again")
	if !underRace() { // The detector's own memory never shrinks.
		require.Less(l.t, peak-resident, int64(allowance), "the master's memory grows with what the backup lacks")
	}
}
