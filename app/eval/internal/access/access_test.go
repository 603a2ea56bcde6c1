package access

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAllMethodsDoTheSameWork(t *testing.T) {
	want := littleEndian(make([]byte, 100_000))
	for name, method := range Methods {
		require.Equal(t, want, method(make([]byte, 100_000)), name)
	}
}

func BenchmarkMethods(b *testing.B) {
	for name, method := range Methods {
		b.Run(name, Benchmark(method))
	}
}
