package memstore

import (
	"fmt"
	"testing"

	"github.com/ramkeep/ramkeep/core"
)

// zoneChunks is how many chunks of 64 bytes make a zone of the default size.
const zoneChunks = 4 << 20

// BenchmarkLoad fills fresh Stores as recovery does, page faults included.
func BenchmarkLoad(b *testing.B) {
	for _, length := range []int{64, 1024, 1 << 20} {
		b.Run(fmt.Sprintf("%dB", length), func(b *testing.B) {
			count := zoneChunks * 64 / length
			b.SetBytes(zoneChunks * 64)
			for b.Loop() {
				s := New()
				fill(b, s, firstID, count, length)
				s.Close()
			}
			b.ReportMetric(float64(b.N*count)/b.Elapsed().Seconds(), "chunks/s")
		})
	}
}

// BenchmarkRandom works on random chunks of a full zone.
func BenchmarkRandom(b *testing.B) {
	s, random := newTestStore(b), newRandom()
	fill(b, s, firstID, zoneChunks, 64)
	run := func(name string, op func(b *testing.B, id core.ChunkID)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op(b, firstID+core.ChunkID(random.IntN(zoneChunks)))
			}
			b.ReportMetric(float64(s.Stats().RAM)/float64(s.Bytes()), "RAM/B")
		})
	}
	run("Get", func(_ *testing.B, id core.ChunkID) { s.Get(id) })
	run("NextFree", func(_ *testing.B, id core.ChunkID) { s.NextFree(id) })
	run("PutInPlace", func(b *testing.B, id core.ChunkID) { fill(b, s, id, 1, 64) })
	run("DeleteAndCreate", func(b *testing.B, id core.ChunkID) {
		s.Delete(id)
		id, _ = s.NextFree(firstID)
		fill(b, s, id, 1, 64)
	})
}
