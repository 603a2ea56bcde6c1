package disk

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// presenceInterval is how long the removal of a log that is not being synced can
// go unnoticed.
const presenceInterval = time.Second

// WatchPresence stops the disk as soon as the device reports that its storage was
// removed, also while nothing is written. It goes on until stop is called.
//
// The checks are not registered with the Watch, where they would pass for progress.
// Only stop ever waits for one, and that wait is registered.
func (d *Disk) WatchPresence() (stop func()) {
	checker, ok := d.device.(core.PresenceChecker)
	if !ok {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-time.After(presenceInterval):
			case <-d.failed:
				return
			case <-ctx.Done():
				return
			}
			if err := checker.CheckPresence(); err != nil {
				_ = d.Fail(fmt.Errorf("check the logs: %w", err))
			}
		}
	})
	return func() {
		defer d.Watch.BeginUnaided("the device to check that its logs are still there").End()
		cancel()
		running.Wait()
	}
}
