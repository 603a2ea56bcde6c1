package transporttest_test

import (
	"fmt"
	"testing"

	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/network/tcp"
)

// The whole test of a Transport.
func ExampleRun() {
	_ = func(t *testing.T) { // func TestConformance(t *testing.T)
		transporttest.Run(t, transporttest.Harness{Transport: tcp.New()})
	}
}

// In a test file, this is the body of a func BenchmarkStream(b *testing.B).
func ExampleBenchmark() {
	result := testing.Benchmark(func(b *testing.B) { transporttest.Benchmark(b, transporttest.Harness{Transport: tcp.New()}) })
	fmt.Println(result.Bytes>>10, "KiB for each write")
	// Output: 256 KiB for each write
}
