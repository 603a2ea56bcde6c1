package kernel

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestBlockSizeFollowsTheKernel(t *testing.T) {
	for align, want := range map[Alignment]int{
		{DirectIO: 512, Block: 512}:        512,
		{DirectIO: 4, Block: 0}:            512,
		{DirectIO: 512, Block: 4096}:       4096,
		{DirectIO: 16 << 10, Block: 4096}:  16 << 10,
		{DirectIO: 0, Block: 1024}:         4096,
		{DirectIO: 512, Block: 12 << 10}:   16 << 10,
		{DirectIO: 4096, Block: 128 << 10}: 64 << 10,
	} {
		require.NoError(t, align.CheckDirectIO())
		require.Equal(t, want, align.BlockSize(), "%+v", align)
	}
	require.ErrorContains(t, Alignment{DirectIO: 128 << 10}.CheckDirectIO(), "131072")
	require.ErrorIs(t, Alignment{Cached: true}.CheckDirectIO(), ErrNoDirectIO)
}

func TestInterruptedSystemCallIsRepeated(t *testing.T) {
	attempts := 0
	err := Call("test", os.Stdin, func(int) error {
		if attempts++; attempts < 3 {
			return unix.EINTR
		}
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, 3, attempts)
}
