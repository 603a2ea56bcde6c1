package replication_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication"
)

func randomBytes(seed byte, length int) []byte {
	value := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(value) // It never fails.
	return value
}

func TestLargeValuesAreLoggedSplitFilledAndRecovered(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		ctx, names, want := t.Context(), c.hosts[0].store().Names(), map[string]string{}
		c.hosts[0].setNames(want, "small", 200, time.Time{})
		for i := range byte(24) { // These are more than the partitions, so some have to be split.
			name, value := fmt.Sprint("large", i), randomBytes(i, memstore.LargeValue+int(i))
			neighbour := core.Entry{Name: []byte("{" + name + "}"), Value: value[:1]}
			require.NoError(t, names.SetAll(ctx, neighbour, core.Entry{Name: []byte(name), Value: value}))
			want["{"+name+"}"], want[name] = string(value[:1]), string(value)
		}
		_, err := names.Append(ctx, []byte("large0"), []byte("more"))
		require.NoError(t, err)
		_, err = names.Expire(ctx, []byte("large1"), time.Now().Add(time.Hour), 0)
		require.NoError(t, err)
		taken, err := names.Take(ctx, []byte("large2"))
		require.NoError(t, err)
		require.True(t, string(taken) == want["large2"])
		want["large0"] += "more"
		delete(want, "large2")
		c.requireNames(want)

		c.add()
		c.powerOff(c.hosts[1])
		c.requireNames(want)
		require.Greater(t, c.copied(), int64(memstore.LargeValue))
	})
}

func TestConcurrentAppendsToALargeValueAllCountOnce(t *testing.T) {
	const writers, rounds = 4, 5
	n, name := start(t, nil, replication.Sync), []byte("k")
	var writing sync.WaitGroup
	for mark := range byte(writers) {
		writing.Go(func() {
			for range rounds {
				_, err := n.Names().Append(t.Context(), name, bytes.Repeat([]byte{mark}, 1+int(mark)*40_000))
				assert.NoError(t, err)
			}
		})
	}
	writing.Wait()
	require.NoError(t, n.node.Close())
	require.NoError(t, n.log.Close())

	value, err := start(t, n.device.Clone(), replication.Sync).Names().Get(t.Context(), name)
	require.NoError(t, err)
	for mark := range byte(writers) {
		require.Equal(t, rounds*(1+int(mark)*40_000), bytes.Count(value, []byte{mark}))
	}
}

func TestLargeValuesDoNotPileUpBeforeASlowBackup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writers = 12
		n, value := start(t, nil, replication.Async), randomBytes(1, 3<<20)
		ids, err := n.Create(t.Context(), nil)
		require.NoError(t, err)
		require.NoError(t, n.Sync(t.Context()))

		release, applied := n.holdSyncs(), make(chan error, writers)
		for range writers {
			go func() { applied <- n.Put(t.Context(), ids, [][]byte{value}) }()
		}
		synctest.Wait()
		assert.LessOrEqual(t, len(applied), 5, "the backup has up to three, one is being sent, and one is queued")
		release()
		for range writers {
			require.NoError(t, <-applied)
		}
	})
}

func TestAFullDiskTakesADeadlineUnlessThatLogsALargeValueAgain(t *testing.T) {
	device, err := memory.New(memory.Options{Capacity: 64 << 20})
	require.NoError(t, err)
	ctx, n := t.Context(), start(t, device, replication.Sync)
	small := core.Entry{Name: []byte("{a}small"), Value: []byte("1")}
	large := core.Entry{Name: []byte("{a}large"), Value: randomBytes(1, 8<<20)}
	require.NoError(t, n.Names().SetAll(ctx, small, large))
	for filler := make([]byte, 64<<10); err == nil; {
		_, err = n.Create(ctx, filler)
	}
	require.ErrorIs(t, err, core.ErrNoSpace)

	_, err = n.Names().Expire(ctx, large.Name, time.Now().Add(time.Hour), 0)
	require.ErrorIs(t, err, core.ErrNoSpace)
	_, err = n.Names().Expire(ctx, small.Name, time.Now().Add(time.Hour), 0)
	require.NoError(t, err)
}

// BenchmarkPipelinedSet is the cost of a small named write.
func BenchmarkPipelinedSet(b *testing.B) {
	p := start(b, nil, replication.Sync).Pipeline()
	entries := make([]core.Entry, 1000)
	for i := range entries {
		entries[i] = core.Entry{Name: fmt.Append(nil, "name", i), Value: make([]byte, 64)}
	}
	b.ReportAllocs()
	b.ResetTimer()
	for i := 0; i < b.N; i += 10 {
		if err := p.Names().SetAll(b.Context(), entries[i%len(entries):][:10]...); err != nil {
			b.Fatal(err)
		}
	}
	require.NoError(b, p.TakeReceipt().Wait(b.Context()))
}
