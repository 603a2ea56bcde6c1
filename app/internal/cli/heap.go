package cli

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// Garbage may reach leastGarbage, or leastPercent of what is live, where Go allows as much again. A
	// node's heap is mostly tables without pointers, which cost the collector little.
	leastGarbage = 12 << 20
	leastPercent = 25
	// A heap that has grown by worthTrimming is trimmed once a look finds less than quietBytes
	// allocated since the last.
	lookEvery     = 500 * time.Millisecond
	worthTrimming = 8 << 20
	quietBytes    = 1 << 20
	// trims is how often that is tried after a burst, whose memory may be let go a moment later.
	trims = 3
)

// keepHeapSmall gives the memory of a load or a recovery back soon after it, where Go would take
// minutes. It is for a process that runs only a node, and does nothing if GOGC is set.
func keepHeapSmall(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}, {Name: "/gc/heap/live:bytes"},
	}
	read := func() (allocated, held uint64) {
		metrics.Read(samples)
		return samples[0].Value.Uint64(), samples[1].Value.Uint64() - samples[2].Value.Uint64()
	}
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	before, floor := read()
	for left, percent := trims, 100; ; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		switch allocated, held := read(); {
		case allocated-before >= quietBytes:
			left = trims
		case left > 0 && held > floor+worthTrimming:
			debug.FreeOSMemory()
			left--
		}
		before, _ = read()
		// Each change stops the world, so small ones are left out.
		if due := max(int(leastGarbage*100/max(samples[3].Value.Uint64(), leastGarbage/2)), leastPercent); due > percent*5/4 || due < percent*4/5 {
			percent = due
			debug.SetGCPercent(percent)
		}
	}
}
