package web

import (
	"context"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication"
)

const (
	// freshFor keeps many open pages from asking all nodes more often than one does.
	freshFor = 500 * time.Millisecond
	// longestWait is how long a request waits for a new status before it gets the last one. The page's
	// script has the same figure.
	longestWait = time.Second
	// slowStatus is about how long a status takes while some nodes do not answer. One that takes longer
	// is already old when it arrives.
	slowStatus = 3 * time.Second
)

// snapshot is the result of asking for the cluster's status once.
type snapshot struct {
	status replication.Status
	err    error
	// taken is the zero time if there has been no result yet.
	taken time.Time
}

// clusterView has the last status of the cluster. Asking for a new one can take several leases, or hang
// with the node, so one goroutine at a time does it and requests wait only briefly.
type clusterView struct {
	ask func() (replication.Status, error)

	mu   sync.Mutex
	last snapshot
	// asking is closed when the status under way has arrived, and is nil if there is none.
	asking chan struct{}
}

// get returns a fresh snapshot if there is one within longestWait, and otherwise the last one.
func (v *clusterView) get(ctx context.Context) snapshot {
	if arrived := v.refresh(); arrived != nil {
		select {
		case <-arrived:
		case <-time.After(longestWait):
		case <-ctx.Done():
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.last
}

// refresh returns nil if the last snapshot is fresh, and otherwise a channel that the next one closes.
func (v *clusterView) refresh() <-chan struct{} {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.asking == nil && time.Since(v.last.taken) > freshFor {
		v.asking = make(chan struct{})
		go v.take()
	}
	return v.asking
}

func (v *clusterView) take() {
	began := time.Now()
	status, err := v.ask()
	v.mu.Lock()
	defer v.mu.Unlock()
	v.last = snapshot{status: status, err: err, taken: began.Add(min(time.Since(began), slowStatus))}
	close(v.asking)
	v.asking = nil
}
