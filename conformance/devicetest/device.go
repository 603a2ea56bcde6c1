package devicetest

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
)

// workers is how many goroutines a check of concurrency uses.
const workers = 8

func blockSizeIsFixed(d *device) {
	first := d.block
	d.filled("a", 1)
	inUse := d.real.BlockSize()
	d.reopen()
	if inUse != first || d.block != first {
		d.Failf("BlockSize returned %d, then %d, and %d after a reopen: it must never change", first, inUse, d.block)
	}
}

func createMakesAnEmptyLog(d *device) {
	d.wantLogs("new storage must have no logs, so a Device must not list files of its own")
	l := d.create("a", 0)
	d.wantLogs("a log must be listed from its Create on, synced or not", "a")
	l.close()
	d.wantLog(l, "a log must exist from its Create on, even if it is empty")
}

func createFailsIfTheNameIsTaken(d *device) {
	l := d.filled("a", 2)
	l.close()
	handle, err := d.real.Create("a")
	if err == nil {
		err = handle.Close()
	}
	d.MustFail(err, core.ErrExists, "core.ErrExists", "Create of a name that is taken")
	d.wantLog(l, "a Create that fails must leave the existing log alone")
}

func everyValidNameWorks(d *device) {
	long := strings.Repeat("z", core.MaxLogName-1)
	names := []string{
		"a", "0", "-", "a.", "a..b", "a.b", "a-b", "a.rk", "a.log", "a.tmp", "lock", "index", long, long + "0", long + "1",
		"abcdefghijklmnopqrstuvwxyz", "0123456789",
	}
	var logs []*log
	for _, name := range names {
		logs = append(logs, d.filled(name, 1))
	}
	d.reopen()
	const rule = "every valid name must be kept whole, and stand for a log of its own"
	d.wantLogs(rule, names...)
	for _, l := range logs {
		d.wantLog(l, rule)
	}
}

func (d *device) wantMissing(name, call string) {
	handle, err := d.real.Open(name)
	if err == nil {
		err = handle.Close()
	}
	d.MustFail(err, core.ErrNotFound, "core.ErrNotFound", call)
}

func openFailsIfThereIsNoSuchLog(d *device) {
	d.filled("ab", 1).close()
	for _, name := range []string{"a", "abc", "b"} {
		d.wantMissing(name, "Open of a log that was never created")
	}
	d.wantLogs("Open must not create a log", "ab")
}

func listReturnsAllLogs(d *device) {
	var names []string
	for i := range 100 {
		names = append(names, fmt.Sprint("log-", i))
		if l := d.create(names[i], 0); i%2 == 0 {
			l.close()
		}
	}
	const rule = "List must return each log once, open or not, in a slice that is the caller's"
	d.wantLogs(rule, names...)
	listed, err := d.real.List()
	d.Must(err, "List")
	clear(listed)
	d.wantLogs(rule, names...)
}

func removeDeletesALog(d *device) {
	kept := d.filled("kept", 2)
	d.filled("a", 2).close()
	d.remove("a")
	d.wantLogs("a removed log must not be listed", "kept")
	d.wantMissing("a", "Open of a removed log")
	kept.verify("Remove must leave other logs alone")

	d.create("a", 0).close()
	d.remove("a")
	d.reopen()
	d.wantLogs("a removed log must stay removed", "kept")
}

func removeFailsIfThereIsNoSuchLog(d *device) {
	d.MustFail(d.real.Remove("a"), core.ErrNotFound, "core.ErrNotFound", "Remove of a log that was never created")
	d.filled("a", 1).close()
	d.remove("a")
	d.MustFail(d.real.Remove("a"), core.ErrNotFound, "core.ErrNotFound", "a second Remove of a log")
}

func storageIsOpenOnce(d *device) {
	l := d.filled("a", 2)
	// Twice, because the cleanup of a refused open may let go of the lock.
	for range 2 {
		second, err := d.storage.Open()
		if err == nil {
			err = second.Close()
		}
		d.MustFail(err, core.ErrLocked, "core.ErrLocked", "opening storage that another Device has open")
	}
	l.write(0, 1)
	l.sync()
	l.verify("a refused open must leave the first Device alone")
}

func closeReleasesTheStorage(d *device) {
	const rule = "the next Device on the storage must find all that was synced"
	empty, l := d.create("empty", 0), d.filled("a", 3)
	empty.sync()
	for range 2 {
		d.reopen()
		d.wantLogs(rule, "a", "empty")
		d.wantLog(empty, rule)
		l = d.find(l, rule)
		l.verify(rule)
		l.resize(l.blocks() + 2)
		l.write(2, 2)
		l.sync()
	}
}

func deviceIsSafeForConcurrentUse(d *device) {
	const rule = "a Device must be safe for concurrent use"
	var (
		tasks   []func()
		names   []string
		winners atomic.Int32
	)
	for worker := range workers {
		name := fmt.Sprint("log-", worker)
		names = append(names, name)
		tasks = append(tasks, func() {
			if handle, err := d.real.Create("contested"); !errors.Is(err, core.ErrExists) {
				d.Must(err, "Create of one name by several goroutines")
				winners.Add(1)
				d.Must(handle.Close(), "Close of log %q", "contested")
			}
			for round := range 3 {
				if round > 0 {
					d.remove(name)
				}
				l := d.filled(name, 1+worker)
				l.close()
				_, err := d.real.List()
				d.Must(err, "List during other calls")
				d.wantLog(l, rule)
			}
		})
	}
	d.Together(tasks...)
	if n := winners.Load(); n != 1 {
		d.Failf("%d concurrent Creates of one name succeeded, want 1: %s", n, rule)
	}
	d.wantLogs(rule, append(names, "contested")...)
}
