package offheap

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func newTestArena(s system) *arena { return newArena(s, os.Getpagesize(), AvoidHugePages) }

func isFilledWith(mem []byte, b byte) bool { return bytes.Count(mem, []byte{b}) == len(mem) }

// churn allocates and frees at random, and checks that memory comes zeroed and that nobody else writes to it.
func churn(t *testing.T, a *arena, mark byte) {
	random := rand.New(rand.NewPCG(uint64(mark), 0))
	var live [][]byte
	free := func(i int) {
		assert.True(t, isFilledWith(live[i], mark))
		assert.True(t, a.free(live[i]))
		live = slices.Delete(live, i, i+1)
	}
	for range 500 {
		if len(live) > 0 && random.IntN(5) < 2 {
			free(random.IntN(len(live)))
			continue
		}
		mem, err := a.alloc(1 + random.IntN(40<<10))
		if !assert.NoError(t, err) {
			return
		}
		assert.True(t, isFilledWith(mem[:cap(mem)], 0))
		copy(mem, bytes.Repeat([]byte{mark}, len(mem)))
		live = append(live, mem)
	}
	for len(live) > 0 {
		free(random.IntN(len(live)))
	}
}

func TestAllocationsAreZeroedAndApartWhateverTheSystemRefuses(t *testing.T) {
	refuse := func([]byte) error { return unix.ENOMEM }
	smallMappings := func(size int) ([]byte, error) {
		if size > 256<<10 {
			return nil, unix.ENOMEM
		}
		return kernel.mmap(size)
	}
	for name, s := range map[string]system{
		"nothing":        kernel,
		"large mappings": {mmap: smallMappings, munmap: kernel.munmap, discard: kernel.discard},
		"munmap":         {mmap: smallMappings, munmap: refuse, discard: kernel.discard},
		"madvise":        {mmap: kernel.mmap, munmap: kernel.munmap, discard: refuse},
	} {
		t.Run(name, func(t *testing.T) {
			a := newTestArena(s)
			var running sync.WaitGroup
			for mark := range byte(3) {
				running.Go(func() { churn(t, a, mark+1) })
			}
			running.Wait()
			require.Empty(t, a.regions)
			require.Zero(t, a.bySize.Len()+a.byAddress.Len())
		})
	}
}

func TestAllocFailsWithTheSystemsError(t *testing.T) {
	a := newTestArena(system{mmap: func(int) ([]byte, error) { return nil, unix.ENOMEM }})
	_, err := a.alloc(1)
	require.ErrorIs(t, err, unix.ENOMEM)
}

func TestRegionsGrowSoThatTheyStayFew(t *testing.T) {
	a := newTestArena(kernel)
	var all [][]byte
	for range 4096 { // These are 2 GiB of addresses, and no RAM.
		mem, err := a.alloc(512 << 10)
		require.NoError(t, err)
		all = append(all, mem)
	}
	require.Less(t, len(a.regions), 16)
	for _, mem := range all {
		a.free(mem)
	}
}

func TestMappingThatCannotBeUnmappedStillGivesItsPagesBack(t *testing.T) {
	mem, err := Map(1 << 20)
	require.NoError(t, err)
	defer Unmap(mem)
	mem[0] = 1
	system{munmap: func([]byte) error { return unix.ENOMEM }, discard: kernel.discard}.endMapping(mem)
	require.Zero(t, mem[0])
}

func TestHugePagesAreUsedOnlyWhereTheyWasteLittle(t *testing.T) {
	for size, huge := range map[int]bool{1 << 20: false, 2 << 20: true, 2<<20 + 1: false, 100_000_000: true} {
		mem, err := Alloc(size)
		require.NoError(t, err)
		require.Len(t, mem, size)
		require.Equal(t, huge, cap(mem)%HugePageSize == 0 && addressOf(mem)%HugePageSize == 0, "%d bytes", size)
		Free(mem)
	}
}
