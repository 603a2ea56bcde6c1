package logdir

import (
	"maps"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/core"
)

var _ core.PresenceChecker = (*Device)(nil)

// openLogs is the set of a Device's logs that are open.
type openLogs struct {
	mu   sync.Mutex
	logs map[*logFile]bool
}

func (o *openLogs) add(l *logFile) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.logs == nil {
		o.logs = map[*logFile]bool{}
	}
	o.logs[l] = true
}

func (o *openLogs) remove(l *logFile) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.logs, l)
}

func (o *openLogs) has(l *logFile) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.logs[l]
}

func (o *openLogs) list() []*logFile {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Collect(maps.Keys(o.logs))
}

// CheckPresence looks up the directory and the file of each open log.
func (d *Device) CheckPresence() error {
	if err := d.location.Check(0); err != nil {
		return err
	}
	for _, l := range d.open.list() {
		// A log that was closed meanwhile may have been removed through this Device.
		if err := l.checkPresence(); err != nil && d.open.has(l) {
			return err
		}
	}
	return nil
}

// checkPresence may run beside a Resize, and then leaves the size unchecked.
func (l *logFile) checkPresence() error {
	before := l.resizeSteps.Load()
	err := l.location.Check(l.Size())
	if err != nil && (before%2 == 1 || l.resizeSteps.Load() != before) {
		return l.location.Check(0)
	}
	return err
}
