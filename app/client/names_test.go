package client_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/core"
)

// names is what the client has in common with an embedded node.
type names interface {
	Get(ctx context.Context, name []byte) ([]byte, error)
	Set(ctx context.Context, name, value []byte, options core.SetOptions) (bool, []byte, error)
	SetAll(ctx context.Context, entries ...core.Entry) error
	Delete(ctx context.Context, list ...[]byte) (int, error)
	Take(ctx context.Context, name []byte) ([]byte, error)
	Increment(ctx context.Context, name []byte, delta int64) (int64, error)
	Append(ctx context.Context, name, suffix []byte) (int, error)
	Overwrite(ctx context.Context, name []byte, offset int64, data []byte) (int, error)
	Expire(ctx context.Context, name []byte, deadline time.Time, condition core.Condition) (bool, error)
}

// randomCall makes the call that the seed stands for, and describes its results.
func randomCall(ctx context.Context, n names, name []byte, seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 0))
	value := []byte([]string{"", "7", "\xff\r\n"}[random.IntN(3)])
	deadline := []time.Time{{}, {}, time.Unix(-5, 0), time.UnixMilli(1 << 50), time.UnixMilli(math.MaxInt64)}[random.IntN(5)]
	condition := core.Condition(random.IntN(16) & random.IntN(16))
	var (
		done   bool
		got    []byte
		length int
		sum    int64
		err    error
	)
	switch random.IntN(14) {
	case 0:
		got, err = n.Get(ctx, name)
	case 1:
		err = n.SetAll(ctx, core.Entry{Name: name, Value: value, Deadline: deadline})
	case 2:
		length, err = n.Delete(ctx, name, name)
	case 3:
		got, err = n.Take(ctx, name)
	case 4, 5:
		sum, err = n.Increment(ctx, name, []int64{1, math.MaxInt64, math.MinInt64}[random.IntN(3)])
	case 6:
		length, err = n.Append(ctx, name, value)
	case 7:
		length, err = n.Overwrite(ctx, name, []int64{-1, 2, core.MaxValueSize}[random.IntN(3)], value)
	case 8, 9, 10:
		done, err = n.Expire(ctx, name, deadline, condition)
	default:
		done, got, err = n.Set(ctx, name, value,
			core.SetOptions{If: condition, Deadline: deadline, KeepDeadline: random.IntN(3) == 0, Previous: random.IntN(2) == 0})
	}
	return fmt.Sprintf("%t %#v %d %d %t", done, got, length, sum,
		[]bool{err == nil, errors.Is(err, core.ErrNotInteger), errors.Is(err, core.ErrOverflow), errors.Is(err, core.ErrValueTooLarge)})
}

func TestNamesBehaveLikeThoseOfAnEmbeddedNode(t *testing.T) {
	t.Parallel()
	ctx, node := t.Context(), startCluster(t, 2)[0]
	remote, embedded := dial(t, client.Options{}, node.Address()).Names(), node.Store().Names()
	mine, theirs := []byte("\x00\xff"), []byte("embedded")
	for seed := range uint64(1500) {
		require.Equal(t, randomCall(ctx, embedded, theirs, seed), randomCall(ctx, remote, mine, seed), "call %d", seed)
		deadline, found, err := remote.Deadline(ctx, mine)
		require.NoError(t, err)
		require.NoError(t, embedded.Visit(ctx, [][]byte{theirs}, func(e core.Entry, exists bool) error {
			if exists != found || !e.Deadline.Equal(deadline) {
				return fmt.Errorf("after call %d: got %v %t, want %v %t", seed, deadline, found, e.Deadline, exists)
			}
			return nil
		}))
	}
	_, err := remote.Get(ctx, make([]byte, core.MaxNameSize+1))
	require.ErrorIs(t, err, core.ErrTooLarge)
}

func TestNamesAreFollowedAcrossAMoveAndAFailover(t *testing.T) {
	t.Parallel()
	ctx, nodes := t.Context(), startCluster(t, 4)
	n := dial(t, client.Options{}, nodes[3].Address()).Names()
	var (
		entries []core.Entry
		list    [][]byte
	)
	for i := range 200 {
		name := fmt.Append(nil, "name", i)
		entries, list = append(entries, core.Entry{Name: name, Value: name}), append(list, name)
	}
	require.NoError(t, n.SetAll(ctx, entries...))
	requireValues := func() {
		t.Helper()
		values, err := n.GetAll(ctx, append(list, []byte("missing"))...)
		require.NoError(t, err)
		require.Equal(t, append(list, nil), values)
	}
	requireValues()
	_, err := nodes[0].Cluster().MigrateSlots(ctx, core.SlotRange{First: 100, Last: 3000}, nodes[3].Address())
	require.NoError(t, err)
	requireValues()
	require.NoError(t, nodes[3].Close())
	requireValues()

	deleted, err := n.Delete(ctx, list[:50]...)
	require.NoError(t, err)
	require.Equal(t, 50, deleted)
	var scanned [][]byte
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		var some [][]byte
		some, cursor, err = n.Scan(ctx, cursor, 40)
		require.NoError(t, err)
		scanned = append(scanned, some...)
	}
	require.ElementsMatch(t, list[50:], scanned)
	for _, want := range []int64{150, 0} {
		count, err := n.Count(ctx)
		require.NoError(t, err)
		require.Equal(t, want, count)
		require.NoError(t, n.Clear(ctx))
	}
}

func TestWriteOfANameGoesToItsOwnerAndIsRepeatedOnlyIfSafe(t *testing.T) {
	t.Parallel()
	for first, want := range map[string]error{
		"-ELSEWHERE moved\r\n": nil, "-UNCERTAIN maybe\r\n": core.ErrUncertain, hangUp: core.ErrUncertain, "-OOM no\r\n": core.ErrNoMemory,
	} {
		cluster := newFakeCluster(t, nil, []string{first, ":1\r\n"})
		cluster.owner.Store(cluster.nodes[1])
		_, err := dial(t, impatient, cluster.nodes[0].address).Names().Increment(t.Context(), []byte("n"), 1)
		require.ErrorIs(t, err, want, first)
		sent := "INCRBY OFF"
		if want == nil {
			sent += ", INCRBY OFF"
		}
		require.Equal(t, sent, cluster.nodes[1].commands(), first)
	}
}
