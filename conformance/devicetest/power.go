package devicetest

import (
	"bytes"
	"slices"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// powerLosses is how many outcomes of one power loss are tried. What survives
// only by luck, half of the time, passes them all once in 65,536 runs.
var powerLosses = uint64(suite.Scaled(16, 6))

// afterPowerLosses has inspect look at what some power losses at this moment
// would leave.
func (d *device) afterPowerLosses(count uint64, inspect func(after *device)) {
	for seed := range count {
		d.afterPowerLoss(seed, inspect)
	}
}

func (d *device) afterPowerLoss(seed uint64, inspect func(after *device)) {
	after := &device{Check: d.Check, handles: map[*log]struct{}{}}
	after.storage.Open = func() (core.Device, error) { return d.storage.Crash(seed) }
	d.Cleanup(after.close)
	after.open("opening the storage after a power loss")
	inspect(after)
	after.close()
}

func (d *device) wantDurable(l *log, rule string) {
	d.afterPowerLosses(powerLosses, func(after *device) { after.wantLog(l, rule) })
}

func syncMakesExistenceDurable(d *device) {
	l := d.create("a", 0)
	l.sync()
	d.wantDurable(l, "a log must survive a power loss once its first Sync has returned, even if it is empty")
}

func syncMakesChangesDurable(d *device) {
	const rule = "what was synced must survive a power loss"
	l := d.create("a", 0)
	l.sync()
	for _, change := range []func(){
		func() { l.resize(8) },
		func() { l.write(0, 8) },
		func() { l.write(3, 1) },
		func() { l.resize(5) },
		func() { l.resize(2); l.resize(6); l.write(4, 1) },
		func() { l.resize(0) },
	} {
		change()
		l.sync()
		d.wantDurable(l, rule)
	}
}

func syncCoversEarlierHandles(d *device) {
	const rule = "Sync must also cover what an earlier handle or process did, so it cannot skip a log that looks clean"
	l := d.create("a", 4)
	l.write(0, 4)
	l.close()
	l = d.find(l, rule)
	l.sync()
	d.wantDurable(l, rule)

	l.write(1, 2)
	d.reopen()
	l = d.find(l, rule)
	l.want = l.read(0, 4) // The write need not have lasted, but what is seen now must.
	l.sync()
	d.wantDurable(l, rule)
}

func removalIsDurable(d *device) {
	const rule = "once Remove has returned, the removal must survive a power loss"
	kept := d.filled("kept", 2)
	d.filled("a", 2).close()
	d.remove("a")
	d.afterPowerLosses(powerLosses, func(after *device) {
		after.wantLogs(rule, "kept")
		after.wantLog(kept, "a removal must leave other logs alone, also in a power loss")
	})
}

func powerLossKeepsASubset(d *device) {
	l, bystander := d.filled("a", 6), d.filled("bystander", 2)
	// Its space is there to be used again, and its data must not show.
	d.filled("removed", mib/4/d.block).close()
	d.remove("removed")

	synced := bytes.Clone(l.want)
	sizes := []int64{int64(len(synced))}
	for _, blocks := range []int{10, mib/4/d.block + 10} {
		l.resize(blocks)
		sizes = append(sizes, int64(len(l.want)))
	}
	synced = append(synced, make([]byte, len(l.want)-len(synced))...)
	l.write(1, 1)
	l.write(4, 4)
	l.write(l.blocks()-2, 1)

	d.afterPowerLosses(powerLosses, func(after *device) {
		after.wantLog(bystander, "a power loss must harm no log but those with unsynced changes")
		found := after.find(l, "a log that was once synced must survive a power loss")
		size := found.handle.Size()
		if !slices.Contains(sizes, size) {
			d.Failf("after a power loss the log has the size %d: it must be one of those since the last Sync, %d", size, sizes)
		}
		got := found.read(0, int(size)/d.block)
		for at := 0; at < len(got); at += sectorSize {
			got, old, written := got[at:][:sectorSize], synced[at:][:sectorSize], l.want[at:][:sectorSize]
			if !bytes.Equal(got, old) && !bytes.Equal(got, written) {
				d.Failf("after a power loss, offset %d reads as %s: a sector must hold what was synced or what was written to it since",
					at, contrast(got, old))
			}
		}
	})
}
