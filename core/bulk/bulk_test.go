package bulk

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestResultsAreThoseOfTheBuiltIns(t *testing.T) {
	noise := make([]byte, 3*Step)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // It never fails.
	lengths := []int{0, 1, Step - 1, Step, Step + 1, 2*Step + 5}
	for _, n := range lengths {
		src := noise[9:][:n]
		require.NotNil(t, Clone(src))
		require.True(t, bytes.Equal(src, Clone(src)))
		for _, m := range lengths {
			got, want := slices.Clone(noise[:m]), slices.Clone(noise[:m])
			require.True(t, bytes.Equal(slices.Concat(want, src), Append(got, src)), "append %d to %d", n, m)
			require.Equal(t, copy(want, src), Copy(got, src))
			require.True(t, bytes.Equal(want, got), "copy %d to %d", n, m)
		}
	}
	moved := slices.Clone(noise)
	require.True(t, bytes.Equal(noise[3:], moved[:Copy(moved, moved[3:])]))
}

func TestOtherGoroutinesRunDuringACopy(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	src, dst, ran := make([]byte, 16*Step), make([]byte, 16*Step), make(chan struct{}, 1)
	go func() { ran <- struct{}{} }()
	Copy(dst, src)
	require.Len(t, ran, 1)
}
