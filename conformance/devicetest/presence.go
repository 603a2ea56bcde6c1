package devicetest

import (
	"runtime"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// The checks in this file are for a Device that is a [core.PresenceChecker].

func checkPresenceRaisesNoFalseAlarm(d *device) {
	checker, ok := d.real.(core.PresenceChecker)
	if !ok {
		d.Skipf("the Device is no core.PresenceChecker")
	}
	const call = "CheckPresence, while logs were made, resized and removed through the Device,"
	var done atomic.Bool
	d.Together(func() {
		defer done.Store(true)
		for range suite.Scaled(20, 4) {
			l := d.create("a", 2)
			l.write(0, 2)
			l.sync()
			for range 10 {
				l.resize(1)
				l.resize(3)
			}
			l.close()
			d.remove("a")
		}
	}, func() {
		for !done.Load() {
			d.Must(checker.CheckPresence(), call)
			runtime.Gosched()
		}
		d.Must(checker.CheckPresence(), call)
	})
}

func checkPresenceReportsRemovedStorage(d *device) {
	checker, ok := d.real.(core.PresenceChecker)
	if !ok {
		d.Failf("Storage.Remove is set, but the Device is no core.PresenceChecker: a wrapper must pass CheckPresence on")
	}
	l := d.create("a", 1)
	l.write(0, 1)
	l.sync()
	d.Must(checker.CheckPresence(), "CheckPresence")
	d.Must(d.storage.Remove(), "Storage.Remove")
	d.MustFail(checker.CheckPresence(), core.ErrRemoved, "core.ErrRemoved", "CheckPresence after Storage.Remove")

	// Closing may fail now, so it is not left to the cleanup, which would report that.
	_, _ = l.handle.Close(), d.real.Close()
	clear(d.handles)
	d.real = nil
}
