package access

import "testing"

// Benchmark times a method on 8 MiB, each time in another of some buffers, as a pool would give them.
func Benchmark(method func([]byte) uint64) func(*testing.B) {
	const size, pooled = 8 << 20, 16
	return func(b *testing.B) {
		pool := make([]byte, size*pooled)
		method(pool)
		b.SetBytes(size)
		for i := 0; b.Loop(); i++ {
			method(pool[i%pooled*size:][:size])
		}
	}
}
