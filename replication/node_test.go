package replication_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// node is a node on a device in RAM, with zones of 1 MiB.
type node struct {
	*replication.Store
	node   *replication.Node
	log    *chunklog.Log
	device *memory.Device
}

func openLog(t testing.TB, device *memory.Device) (*chunklog.Log, *memory.Device) {
	t.Helper()
	if device == nil {
		var err error
		device, err = memory.New(memory.Options{})
		require.NoError(t, err)
	}
	log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10, WriteBufferSize: 1 << 20})
	require.NoError(t, err)
	t.Cleanup(func() { _ = log.Close() })
	return log, device
}

func start(t testing.TB, device *memory.Device, durability replication.Durability) node {
	t.Helper()
	log, device := openLog(t, device)
	n, err := replication.Start(t.Context(), replication.Options{Log: log, Transport: inproc.New(), PeerAddress: "node:0", Durability: durability})
	require.NoError(t, err)
	t.Cleanup(func() { _ = n.Close() })
	require.NoError(t, n.Ready(t.Context()))
	return node{Store: n.Store(), node: n, log: log, device: device}
}

func (n node) all(t *testing.T) map[core.ChunkID]string {
	t.Helper()
	found := map[core.ChunkID]string{}
	for from := core.ChunkID(0); ; {
		ids, next, err := n.Scan(t.Context(), from, 100)
		require.NoError(t, err)
		require.True(t, slices.IsSorted(ids))
		values, err := n.Get(t.Context(), ids...)
		require.NoError(t, err)
		for i, id := range ids {
			require.NotNil(t, values[i])
			found[id] = string(values[i])
		}
		if from = next; next == 0 {
			require.Len(t, found, n.Len())
			return found
		}
	}
}

func (n node) holdSyncs() (release func()) {
	released := make(chan struct{})
	n.device.Intercept(func(call memory.Call) error {
		if call.Op == memory.Sync {
			<-released
		}
		return nil
	})
	return func() { close(released) }
}

func TestAcknowledgedOperationsSurvivePowerLoss(t *testing.T) {
	random, model := rand.New(rand.NewPCG(1, 1)), map[core.ChunkID]string{}
	value := func() []byte {
		length := []int{0, 64, 64, 900, 9000, 40_000}[random.IntN(6)]
		if random.IntN(200) == 0 {
			length = 3 << 19 // More than a zone.
		}
		return bytes.Repeat([]byte{byte(random.Uint32())}, length)
	}
	n := start(t, nil, replication.Sync)
	for round := range uint64(8) {
		for range 100 {
			live := slices.Sorted(maps.Keys(model))
			values := [][]byte{value(), value()}
			switch dice := random.IntN(4); {
			case dice < 2 || len(live) == 0:
				ids, err := n.Create(t.Context(), values...)
				require.NoError(t, err)
				for i, id := range ids {
					require.NotContains(t, live, id)
					model[id] = string(values[i])
				}
			case dice == 2:
				ids := []core.ChunkID{live[random.IntN(len(live))], live[random.IntN(len(live))]}
				require.NoError(t, n.Put(t.Context(), ids, values))
				model[ids[0]], model[ids[1]] = string(values[0]), string(values[1])
			default:
				id := live[random.IntN(len(live))]
				deleted, err := n.Delete(t.Context(), id, id, 0)
				require.NoError(t, err)
				require.Equal(t, 1, deleted)
				delete(model, id)
			}
		}
		n = start(t, n.device.Crash(round), replication.Sync)
		require.True(t, maps.Equal(model, n.all(t)), "round %d", round)
	}
	require.Greater(t, len(n.log.Zones()), 4)
}

func TestFreedIDsRefillTheirZonesAlsoAfterARestart(t *testing.T) {
	n := start(t, nil, replication.Sync)
	values := slices.Repeat([][]byte{make([]byte, 1000)}, 3000)
	ids, err := n.Create(t.Context(), values...)
	require.NoError(t, err)
	require.Len(t, n.log.Zones(), 3)

	freed := []core.ChunkID{ids[0], ids[500], ids[1500], ids[2500]}
	for restart := range 2 {
		_, err = n.Delete(t.Context(), freed...)
		require.NoError(t, err)
		if restart == 1 {
			n = start(t, n.device.Crash(1), replication.Sync)
		}
		again, err := n.Create(t.Context(), values[:4]...)
		require.NoError(t, err)
		require.ElementsMatch(t, freed, again)
	}

	_, err = n.Delete(t.Context(), ids[0])
	require.NoError(t, err)
	large, err := n.Create(t.Context(), make([]byte, 100_000))
	require.NoError(t, err)
	require.Greater(t, large[0], ids[2999], "its zone has no room for it")
}

func TestRefusedWriteChangesNothing(t *testing.T) {
	n := start(t, nil, replication.Sync)
	ids, err := n.Create(t.Context(), []byte("old"))
	require.NoError(t, err)

	err = n.Put(t.Context(), []core.ChunkID{ids[0], ids[0] + 1}, [][]byte{[]byte("new"), nil})
	require.ErrorIs(t, err, core.ErrNotFound)
	require.ErrorContains(t, err, (ids[0] + 1).String())
	require.Error(t, n.Put(t.Context(), ids, nil))
	_, err = n.Create(t.Context(), nil, make([]byte, core.MaxChunkSize+1))
	require.ErrorIs(t, err, core.ErrTooLarge)
	require.Equal(t, map[core.ChunkID]string{ids[0]: "old"}, n.all(t))

	require.NoError(t, n.node.Close())
	_, err = n.Get(t.Context(), ids[0])
	require.ErrorIs(t, err, core.ErrClosed)
	_, err = n.Create(t.Context(), nil)
	require.ErrorIs(t, err, core.ErrClosed)
}

func TestNoResultRestsOnAWriteThatCouldBeLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Sync)
		ids, err := n.Create(t.Context(), nil, nil, []byte("untouched"))
		require.NoError(t, err)
		defer n.holdSyncs()()
		writer := n.Pipeline()
		require.NoError(t, writer.Put(t.Context(), ids[:1], [][]byte{[]byte("new")}))
		_, err = writer.Delete(t.Context(), ids[1:2])
		require.NoError(t, err)

		for name, call := range map[string]func(context.Context) error{
			"get":         func(ctx context.Context) error { _, err := n.Get(ctx, ids[0]); return err },
			"get deleted": func(ctx context.Context) error { _, err := n.Get(ctx, ids[1]); return err },
			"delete":      func(ctx context.Context) error { _, err := n.Delete(ctx, ids[1]); return err },
			"put deleted": func(ctx context.Context) error { return n.Put(ctx, ids[1:2], [][]byte{nil}) },
			"scan":        func(ctx context.Context) error { _, _, err := n.Scan(ctx, 0, 9); return err },
		} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			require.ErrorIs(t, call(ctx), context.DeadlineExceeded, name)
			cancel()
		}
		values, err := n.Get(t.Context(), ids[2])
		require.NoError(t, err)
		require.Equal(t, "untouched", string(values[0]))
	})
}

func TestAsyncAnswersAtOnceAndIsDurableAfterTheFlushInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Async)
		ids, err := n.Create(t.Context(), nil)
		require.NoError(t, err)
		release := n.holdSyncs()
		require.NoError(t, n.Put(t.Context(), ids, [][]byte{[]byte("a")}))
		want := map[core.ChunkID]string{ids[0]: "a"}
		require.Equal(t, want, n.all(t))
		release()
		time.Sleep(102 * time.Millisecond)
		require.Equal(t, want, start(t, n.device.Crash(1), replication.Async).all(t))

		require.NoError(t, n.Put(t.Context(), ids, [][]byte{[]byte("b")}))
		require.NoError(t, n.node.Close())
		require.Equal(t, "b", start(t, n.device.Crash(1), replication.Async).all(t)[ids[0]])
	})
}

func TestStalledBackupBoundsWhatAPipelineTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Sync)
		ids, err := n.Create(t.Context(), nil)
		require.NoError(t, err)
		release := n.holdSyncs()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		p, values := n.Pipeline(), [][]byte{make([]byte, 10_000)}
		for err == nil {
			require.Less(t, len(ids), 2000)
			ids, err = p.Create(ctx, ids, values)
		}
		require.ErrorIs(t, err, context.DeadlineExceeded)
		release()
		require.NoError(t, p.TakeReceipt().Wait(t.Context()))
		require.Equal(t, len(ids), start(t, n.device.Crash(1), replication.Sync).Len())
	})
}

func TestZonesThatNoNodeMadeAreRefused(t *testing.T) {
	log, _ := openLog(t, nil)
	require.NoError(t, log.CreateZone(core.NewZoneID(1, 1), nil))
	_, err := replication.Start(t.Context(), replication.Options{Log: log, Transport: inproc.New(), PeerAddress: "node:0"})
	require.ErrorContains(t, err, "not created by a node")
}

func BenchmarkPipelinedCreate(b *testing.B) {
	for _, perCall := range []int{1, 10} {
		b.Run(fmt.Sprint(perCall, " a call"), func(b *testing.B) {
			p := start(b, nil, replication.Sync).Pipeline()
			ids, values := make([]core.ChunkID, perCall), slices.Repeat([][]byte{make([]byte, 64)}, perCall)
			b.ReportAllocs()
			for i := 0; i < b.N; i += perCall {
				if _, err := p.Create(b.Context(), ids[:0], values); err != nil {
					b.Fatal(err)
				}
			}
			require.NoError(b, p.TakeReceipt().Wait(b.Context()))
		})
	}
}
