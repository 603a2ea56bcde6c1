package devicetest

import (
	"bytes"
	"runtime"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
)

// The checks in this file are for a Device whose logs share space or syncs.

func freedSpaceShowsNoOtherLogsData(d *device) {
	const rule = "a power loss can undo a shrink, so its blocks must not go to another log until it is durable"
	giver, heir := d.filled("a", mib/d.block), d.create("heir", 0)
	heir.sync()
	// Now the heir can only get what the giver had.
	d.fillStorage().sync()
	own := bytes.Clone(giver.want)
	giver.resize(0)
	heir.resize(mib / 2 / d.block)
	heir.write(0, heir.blocks())

	zeros := make([]byte, sectorSize)
	inspect := func(after *device) {
		found := after.find(giver, "a log that was once synced must survive a power loss")
		size := int(found.handle.Size())
		if size == 0 {
			return
		}
		if size != len(own) {
			d.Failf("after a power loss the log has the size %d: it must be one of those since the last Sync, 0 or %d", size, len(own))
		}
		got := found.read(0, size/d.block)
		for at := 0; at < size; at += sectorSize {
			if got, want := got[at:][:sectorSize], own[at:][:sectorSize]; !bytes.Equal(got, want) && !bytes.Equal(got, zeros) {
				d.Failf("after a power loss, offset %d of log %q reads as %s or zeros: %s", at, giver.name, contrast(got, want), rule)
			}
		}
	}
	d.afterPowerLosses(powerLosses/2, inspect)
	heir.sync()
	d.afterPowerLosses(powerLosses/2, inspect)
}

// concurrentSyncsAreEachDurable goes in rounds, so that the last Sync of each has
// no later one to make up for what it left out.
func concurrentSyncsAreEachDurable(d *device) {
	const rule = "a Sync must cover its caller's writes, so it cannot just wait for one that began before them"
	rounds := suite.Scaled(48, 6)
	// Each log has two writers, since a Device may share syncs by log or among all.
	logs := []*log{d.create("a", 2*rounds), d.create("b", 2*rounds)}
	for _, l := range logs {
		l.sync()
	}
	for round := range rounds {
		var tasks []func()
		for writer := range 2 * len(logs) {
			l, block := logs[writer%len(logs)], 2*round+writer/len(logs)
			tasks = append(tasks, func() {
				for range (round + writer) % 3 {
					runtime.Gosched() // So that the writes fall in different phases of the others' Syncs.
				}
				written := l.write(block, 1)
				l.sync()
				d.afterPowerLoss(uint64(len(logs)*2*round+writer), func(after *device) {
					found := after.find(&log{name: l.name, want: append(make([]byte, block*d.block), written...)}, rule)
					found.verifyBlocks(block, 1, rule)
				})
			})
		}
		d.Together(tasks...)
	}
}
