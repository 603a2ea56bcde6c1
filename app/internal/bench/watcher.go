package bench

import (
	"math"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

const sampleInterval = 5 * time.Millisecond

// watcher samples the utilization of a log's fullest zone.
type watcher struct {
	log             *chunklog.Log
	rewrittenBefore int64
	utilization     histogram
	sampled         time.Time
	quit            chan struct{}
	running         sync.WaitGroup
}

func watch(log *chunklog.Log) *watcher {
	w := &watcher{log: log, rewrittenBefore: log.Stats().RewrittenBytes, sampled: time.Now(), quit: make(chan struct{})}
	w.running.Go(func() {
		ticker := time.NewTicker(sampleInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				w.sample()
			case <-w.quit:
				return
			}
		}
	})
	return w
}

// sample counts for all the time since the last one. Ticks are lost just when
// the log is busiest, and that time must not weigh less.
func (w *watcher) sample() {
	var fullest float64
	for _, zone := range w.log.Zones() {
		fullest = max(fullest, zone.Utilization)
	}
	now := time.Now()
	w.utilization.add(fullest, now.Sub(w.sampled))
	w.sampled = now
}

func (w *watcher) stop() Reorganization {
	close(w.quit)
	w.running.Wait()
	w.sample() // the phase may have been shorter than the interval
	return Reorganization{
		PeakUtilization: w.utilization.peak,
		P95Utilization:  w.utilization.quantile(0.95),
		RewrittenBytes:  w.log.Stats().RewrittenBytes - w.rewrittenBefore,
	}
}

// steps is the resolution of a histogram.
const steps = 1000

// histogram is the time spent at each utilization, rounded up to a step. The
// last step stands for all from there up to the peak.
type histogram struct {
	spent [2*steps + 1]time.Duration
	total time.Duration
	peak  float64
}

func (h *histogram) add(utilization float64, lasted time.Duration) {
	h.spent[min(int(math.Ceil(utilization*steps)), len(h.spent)-1)] += lasted
	h.total += lasted
	h.peak = max(h.peak, utilization)
}

// quantile returns a utilization that was not exceeded for a share of the time.
func (h *histogram) quantile(share float64) float64 {
	var below time.Duration
	for step, spent := range h.spent[:len(h.spent)-1] {
		if below += spent; float64(below) >= share*float64(h.total) {
			return min(float64(step)/steps, h.peak)
		}
	}
	return h.peak
}
