package replication_test

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestFailedDiskStopsWritesButNotReadsOfWhatIsDurable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Sync)
		ids, err := n.Create(t.Context(), []byte("a"), []byte("b"))
		require.NoError(t, err)
		n.device.Intercept(func(memory.Call) error { return errors.New("the cable fell out") })

		require.ErrorContains(t, n.Put(t.Context(), ids[:1], [][]byte{nil}), "the cable fell out")
		_, err = n.Create(t.Context(), nil)
		require.ErrorContains(t, err, "the cable fell out")
		_, err = n.Get(t.Context(), ids[0])
		require.Error(t, err)
		values, err := n.Get(t.Context(), ids[1])
		require.NoError(t, err)
		require.Equal(t, "b", string(values[0]))
	})
}

func TestAsyncNodeAcknowledgesNothingOnceItsDiskHasFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Async)
		_, err := n.Create(t.Context(), nil)
		require.NoError(t, err)
		synctest.Wait()
		n.device.Intercept(func(memory.Call) error { return errors.New("the cable fell out") })
		time.Sleep(102 * time.Millisecond)
		require.ErrorContains(t, n.node.Err(), "the cable fell out")
		_, err = n.Create(t.Context(), nil)
		require.ErrorContains(t, err, "the cable fell out")
	})
}

func TestBriefLackOfFilesOnlyDelaysANewZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, until := start(t, nil, replication.Sync), time.Now().Add(time.Second)
		n.device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Create && time.Now().Before(until) {
				return syscall.EMFILE
			}
			return nil
		})
		_, err := n.Create(t.Context(), nil)
		require.NoError(t, err)
	})
}

func TestFullBackupRefusesPutsCleanlyAndTakesThemAgainAfterDeletes(t *testing.T) {
	for _, durability := range []replication.Durability{replication.Sync, replication.Async} {
		synctest.Test(t, func(t *testing.T) {
			n := start(t, nil, durability)
			n.device.SetCapacity(32 << 20)
			_, err := n.Create(t.Context(), make([]byte, 40<<20))
			require.ErrorIs(t, err, core.ErrNoSpace)

			var ids []core.ChunkID
			p, values := n.Pipeline(), [][]byte{make([]byte, 5000)}
			for err = nil; err == nil; synctest.Wait() {
				ids, err = p.Create(t.Context(), ids, values)
			}
			require.ErrorIs(t, err, core.ErrNoSpace)
			require.Greater(t, len(ids), 1500)
			require.NoError(t, n.Sync(t.Context()))
			require.Len(t, n.all(t), len(ids))

			_, err = n.Delete(t.Context(), ids[:len(ids)/2]...)
			require.NoError(t, err)
			time.Sleep(time.Minute)
			_, err = n.Create(t.Context(), slices.Repeat(values, 500)...)
			require.NoError(t, errors.Join(err, n.Sync(t.Context())))
			require.Equal(t, n.Len(), start(t, n.device.Crash(1), durability).Len())
		})
	}
}

func TestDamagedZoneFailsAloneAndItsIDsAreNotGivenOutAgain(t *testing.T) {
	n := start(t, nil, replication.Sync)
	ids, err := n.Create(t.Context(), slices.Repeat([][]byte{make([]byte, 1000)}, 1500)...)
	require.NoError(t, errors.Join(err, n.node.Close(), n.log.Close()))
	require.NoError(t, n.device.Remove("0001000000000002.sec"))

	var created []core.ChunkID
	for range 2 {
		n = start(t, n.device.Crash(1), replication.Sync)
		_, errGet := n.Get(t.Context(), ids[0], ids[1499])
		_, errDelete := n.Delete(t.Context(), ids[0], ids[1499])
		sound, next, err := n.Scan(t.Context(), 0, 5000)
		require.NoError(t, err)
		require.Equal(t, ids[:1040], sound)
		_, _, errScan := n.Scan(t.Context(), next, 1)
		for _, err := range []error{errGet, errDelete, errScan, n.Put(t.Context(), ids[1499:], [][]byte{nil})} {
			require.ErrorAs(t, err, new(*core.DamageError))
			require.ErrorContains(t, err, "zone 0001000000000002")
		}

		require.NoError(t, n.Put(t.Context(), ids[:1], [][]byte{make([]byte, 1000)}))
		fresh, err := n.Create(t.Context(), make([]byte, 1000))
		require.NoError(t, err)
		require.Greater(t, fresh[0], ids[1499])
		created = append(created, fresh...)
		require.Equal(t, 1040+len(created), n.Len())
	}
}

func TestNoSinglePutThatDoesNotFitStopsTheNode(t *testing.T) {
	for _, c := range []struct{ free, put int }{{0, 1 << 20}, {0, 4<<20 - 100}, {21 << 20, 20 << 20}} {
		synctest.Test(t, func(t *testing.T) {
			n := start(t, nil, replication.Sync)
			ids, err := n.Create(t.Context(), nil)
			require.NoError(t, err)
			n.device.SetCapacity(n.device.Used() + int64(c.free))
			if _, err = n.Create(t.Context(), make([]byte, c.put)); err != nil {
				require.ErrorIs(t, err, core.ErrNoSpace)
			}
			_, err = n.Delete(t.Context(), ids...)
			require.NoError(t, err)
		})
	}
}

func TestNodeThatStartsOnAFullDeviceRefusesItsFirstPut(t *testing.T) {
	n := start(t, nil, replication.Sync)
	n.device.SetCapacity(n.device.Used() / 2)
	n = start(t, n.device.Crash(1), replication.Sync)
	_, err := n.Create(t.Context(), make([]byte, 3<<20))
	require.ErrorIs(t, err, core.ErrNoSpace)
	require.NoError(t, n.node.Err())
}
