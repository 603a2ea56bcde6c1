package memstore

import (
	"bytes"
	"fmt"
	"os"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

// rss returns the RAM that the process holds, Go's own garbage aside.
func rss(t testing.TB) int64 {
	debug.FreeOSMemory()
	statm, err := os.ReadFile("/proc/self/statm")
	require.NoError(t, err)
	var virtual, resident int64
	_, err = fmt.Sscan(string(statm), &virtual, &resident)
	require.NoError(t, err)
	return resident * int64(os.Getpagesize())
}

func TestStatsAgreeWithTheKernel(t *testing.T) {
	const count, tolerance = 1000, 6 << 20
	s, base := newTestStore(t), rss(t)
	fill(t, s, firstID, count, 48<<10)
	fill(t, s, firstID+count, 16, 1<<20)
	require.InDelta(t, s.Stats().RAM, rss(t)-base, tolerance)

	for id := firstID; id < firstID+count+16; id += 2 {
		s.Delete(id)
	}
	require.Less(t, s.Stats().RAM, int64(44<<20))
	require.InDelta(t, s.Stats().RAM, rss(t)-base, tolerance)

	s.Close()
	require.InDelta(t, 0, rss(t)-base, tolerance)
}

func mappings(t *testing.T) int {
	maps, err := os.ReadFile("/proc/self/maps")
	require.NoError(t, err)
	return bytes.Count(maps, []byte("\n"))
}

func TestHolesBetweenLargeValuesCostNeitherMappingsNorRAM(t *testing.T) {
	const count = 400
	s, baseRAM, baseMappings := newTestStore(t), rss(t), mappings(t)
	fill(t, s, firstID, count, LargeValue)
	for id := firstID; id < firstID+count; id += 2 {
		s.Delete(id)
	}
	require.Less(t, mappings(t)-baseMappings, count/10)
	require.InDelta(t, count/2*LargeValue, rss(t)-baseRAM, 6<<20)
	requireIntact(t, s)
}

// BenchmarkOverhead reports the RAM per chunk beyond its value, by Stats and by
// the process's resident set.
func BenchmarkOverhead(b *testing.B) {
	for _, c := range []struct{ count, length int }{
		{1e6, 64}, {3e6, 64}, {1e7, 64}, {4e6, 16}, {1e6, 200}, {1e6, 256}, {1e5, 4096},
	} {
		b.Run(fmt.Sprintf("%dx%dB", c.count, c.length), func(b *testing.B) {
			for b.Loop() {
				s, base := New(), rss(b)
				fill(b, s, firstID, c.count, c.length)
				b.ReportMetric(float64(s.Stats().RAM-s.Bytes())/float64(c.count), "stats-B/chunk")
				b.ReportMetric(float64(rss(b)-base-s.Bytes())/float64(c.count), "rss-B/chunk")
				s.Close()
			}
		})
	}
}

// BenchmarkTinyStores reports the RAM of a Store with ten chunks of 64 bytes.
func BenchmarkTinyStores(b *testing.B) {
	stores := make([]*Store, 10_000)
	for b.Loop() {
		base := rss(b)
		for i := range stores {
			stores[i] = New()
			fill(b, stores[i], firstID, 10, 64)
		}
		b.ReportMetric(float64(rss(b)-base)/float64(len(stores)), "rss-B/store")
		for _, s := range stores {
			s.Close()
		}
		clear(stores)
	}
}
