package kv

import (
	"context"
	"sync"
)

// point is a place in etcd's history. A new era begins whenever another etcd is found
// behind the endpoints. Revisions compare only within an era. No point of era 0 is
// ever reached.
type point struct {
	era      int
	revision int64
}

// history knows how far etcd has come, and how far the follower.
type history struct {
	mu       sync.Mutex
	cluster  uint64
	known    point
	followed point
	changed  chan struct{} // closed and replaced when either point moves
}

func newHistory() *history {
	return &history{known: point{era: 1}, changed: make(chan struct{})}
}

func (h *history) announce() {
	close(h.changed)
	h.changed = make(chan struct{})
}

func (h *history) state() (known, followed point, changed <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.known, h.followed, h.changed
}

func (h *history) latest() point {
	known, _, _ := h.state()
	return known
}

// observe places the answer to a linearizable request. It cannot be older than what
// was known before the request, unless it comes from another etcd.
func (h *history) observe(before point, cluster uint64, revision int64) (at point, replaced bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if before.era != h.known.era {
		return point{}, false // there is no telling which etcd answered
	}
	replaced = h.cluster != 0 && (cluster != h.cluster || revision < before.revision)
	h.cluster = cluster
	if replaced {
		h.known = point{era: h.known.era + 1}
	}
	if revision > h.known.revision {
		h.known.revision = revision
		h.announce()
	}
	return point{h.known.era, revision}, replaced
}

// reach notes that the follower has seen all up to a point.
func (h *history) reach(at point) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.followed = at
	if at.era == h.known.era {
		h.known.revision = max(h.known.revision, at.revision)
	}
	h.announce()
}

// catchUp waits for the follower to reach a point, or the present if the point's era
// is over.
func (e *etcd) catchUp(ctx context.Context, target point) error {
	for {
		known, followed, changed := e.history.state()
		if known.era != target.era {
			var err error
			if target, err = e.present(ctx); err != nil {
				return err
			}
			continue
		}
		if followed.era == target.era && followed.revision >= target.revision {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return e.interrupted(ctx)
		case <-e.life.Done():
			return errClosed
		}
	}
}
