//go:build linux

package clustertest

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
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
		"replication.replace_after=1m", fmt.Sprint("replication.copy_rate=", copyRate), "log.scrub_interval=1s",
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

// fullestZone returns a zone that is mostly ballast, with its first backup.
func (l *load) fullestZone() (replication.ZoneStatus, *node) {
	l.t.Helper()
	zone := slices.MaxFunc(l.heal().Zones, func(a, b replication.ZoneStatus) int { return int(a.Bytes - b.Bytes) })
	return zone, l.node(without(zone.Backups, zone.Owner)[0])
}

func (l *load) copied() (bytes int64) {
	l.t.Helper()
	for _, n := range l.heal().Nodes {
		bytes += n.Copied
	}
	return bytes
}

// ballastWrittenSince returns the bytes of the different ballast chunks that may have changed.
func (l *load) ballastWrittenSince(when int64) int64 {
	changed := map[core.ChunkID]bool{}
	for _, o := range l.operations() {
		if o.verb == put && o.reply >= when && slices.Contains(l.ballast, o.id) {
			changed[o.id] = true
		}
	}
	return int64(len(changed)) * ballastSize
}

func restartBackup(l *load) {
	zone, backup := l.fullestZone()
	since, before := l.now(), l.copied()
	kill(backup)
	l.insist(l.nodes[0], request{put, l.anchors, smallSize})
	l.progress()
	backup.start()
	copied := l.copied() - before
	l.note("copied %d bytes for a zone of %d", copied, zone.Bytes)
	require.Less(l.t, copied, zone.Bytes/3+l.ballastWrittenSince(since), "a backup that has only restarted needs only what it has missed")
	require.ElementsMatch(l.t, zone.Backups, l.zoneOf(l.heal().Zones, zone.Ranges[0].First).Backups)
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
		l.refuses(via, request{put, []core.ChunkID{l.ballastIn(zone)}, ballastSize})
	}
	start(lost...)
}

func (l *load) ballastIn(zone replication.ZoneStatus) core.ChunkID {
	return l.ballast[slices.IndexFunc(l.ballast, func(id core.ChunkID) bool { return covers(zone, id) })]
}

// slowBackup lets a backup run for a tenth of the time, while more is written than the master
// may hold on to.
func slowBackup(l *load) {
	const allowance = 48 << 20
	volume := int64(2 * allowance)
	if underRace() {
		volume /= 8
	}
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

var scribble = []byte("<this is damage>")

func (n *node) secondaryLog(zone core.ZoneID) string {
	return filepath.Join(n.dir, zone.String()+".sec.rk")
}

// damage overwrites some bytes of ballast all over a replica.
func (l *load) damage(n *node, zone core.ZoneID) {
	l.t.Helper()
	content, err := os.ReadFile(n.secondaryLog(zone))
	require.NoError(l.t, err)
	file, err := os.OpenFile(n.secondaryLog(zone), os.O_WRONLY|os.O_SYNC, 0)
	require.NoError(l.t, err)
	defer func() { require.NoError(l.t, file.Close()) }()
	const stride = 128 << 10
	places := 0
	for offset := 0; offset < len(content); offset += stride {
		if i := bytes.Index(content[offset:min(offset+stride, len(content))], fmt.Appendf(nil, "/%d;", ballastSize)); i >= 0 {
			_, err := file.WriteAt(scribble, int64(offset+i))
			require.NoError(l.t, err)
			places++
		}
	}
	require.NotZero(l.t, places)
	l.note("damaged zone %v on %s in %d places", zone, n, places)
}

// awaitRepair waits until the damaged replica was written anew, or dropped.
func (l *load) awaitRepair(n *node, zone core.ZoneID) {
	l.t.Helper()
	l.await("the damaged replica to go", func() error {
		content, err := os.ReadFile(n.secondaryLog(zone))
		if bytes.Contains(content, scribble) {
			return errors.New("it is still there")
		} else if errors.Is(err, os.ErrNotExist) {
			return nil
		}
		return err
	})
}

func scrubDamage(l *load) {
	zone, backup := l.fullestZone()
	kill(backup)
	l.damage(backup, zone.ID)
	backup.start()
	l.awaitRepair(backup, zone.ID)
}

// A master loads a zone from its own disk if it can, so this one meets the damage.
func recoverFromDamage(l *load) {
	zone, backup := l.fullestZone()
	backup.pause()
	l.damage(backup, zone.ID)
	backup.resume()
	l.move("RAMKEEP.MIGRATE", "ZONE", zone.ID.String(), backup.address)
	l.awaitRepair(backup, zone.ID)
}
