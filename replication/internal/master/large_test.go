package master

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

const largeSize = 16 << 20

var (
	large      = noise[:largeSize]
	otherLarge = noise[1:][:largeSize]
	inAnHour   = time.Now().Add(time.Hour).UnixMilli()
)

// duringBreaks runs work on one processor, and calls observe whenever work yields, as a long copy does after each step.
func duringBreaks(work, observe func()) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var done atomic.Bool
	var observing sync.WaitGroup
	defer observing.Wait()
	defer done.Store(true)
	observing.Go(func() {
		for !done.Load() {
			observe()
			runtime.Gosched()
		}
	})
	work()
}

// requireCopiedUnlocked checks that work copies a large value in steps, and that the lock is free between them.
func (f *fixture) requireCopiedUnlocked(work func()) {
	f.t.Helper()
	const steps = largeSize / bulk.Step
	free, held := 0, 0
	duringBreaks(work, func() {
		if f.unlocked() {
			free++
		} else {
			held++
		}
	})
	require.Greater(f.t, free, steps/2)
	require.Less(f.t, held, steps/2, "only the scheduler may interrupt a holder of the lock")
}

func TestNamedWritesCopyLargeValuesWithoutTheLock(t *testing.T) {
	with := func(op names.Op, flags names.Flags, number, deadline int64) names.Op {
		op.Flags, op.Number, op.Deadline = flags, number, deadline
		return op
	}
	overwrite := func(offset int64, data []byte) names.Op {
		return with(op(names.Overwrite, "k", data), 0, offset, 0)
	}
	tail := []byte("tail")
	for name, c := range map[string]struct {
		before   []byte
		op       names.Op
		after    []byte
		deadline int64
	}{
		"SET":            {tail, op(names.Set, "k", large), large, 0},
		"SET KEEPTTL":    {otherLarge, with(op(names.Set, "k", large), names.KeepDeadline, 0, 0), large, inAnHour},
		"APPEND to it":   {large, op(names.Append, "k", tail), slices.Concat(large, tail), inAnHour},
		"APPEND of it":   {tail, op(names.Append, "k", large), slices.Concat(tail, large), inAnHour},
		"SETRANGE in it": {large, overwrite(2, tail), slices.Concat(large[:2], tail, large[6:]), inAnHour},
		"SETRANGE of it": {tail, overwrite(6, large), slices.Concat(tail, []byte{0, 0}, large), inAnHour},
		"EXPIRE":         {large, with(op(names.Expire, "k", nil), 0, 0, inAnHour+1), large, inAnHour + 1},
		"PERSIST":        {large, op(names.Expire, "k", nil), large, 0},
		"GETSET":         {large, with(op(names.Set, "k", tail), names.Previous, 0, 0), tail, 0},
		"GETDEL":         {large, with(op(names.Delete, "k", nil), names.Previous, 0, 0), nil, 0},
		"SET NX GET":     {large, with(op(names.Set, "k", tail), names.Previous|names.IfMissing, 0, 0), large, inAnHour},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, 0)
			f.change(with(op(names.Set, "k", c.before), 0, 0, inAnHour))
			var out names.Outcome
			f.requireCopiedUnlocked(func() { out = f.change(c.op) })
			f.requireValue("k", c.after)
			require.Equal(t, c.deadline, f.entry("k").Deadline)
			require.Equal(t, c.op.Flags&names.Previous != 0, bytes.Equal(c.before, out.Previous))
		})
	}
}

func TestChunkWritesAndDigestsReadLargeValuesWithoutTheLock(t *testing.T) {
	f, ctx := newFixture(t, 0), t.Context()
	var ids []core.ChunkID
	var err error
	f.requireCopiedUnlocked(func() { ids, err = f.Create(ctx, newCaller(), nil, [][]byte{{1}, large, {}}) })
	require.NoError(t, err)
	f.requireCopiedUnlocked(func() { require.NoError(t, f.Put(ctx, newCaller(), ids[:2], [][]byte{large, {2}})) })
	ids = append(ids, ids[2]+9)
	f.requireCopiedUnlocked(func() { require.NoError(t, f.Restore(ctx, newCaller(), ids[3:], [][]byte{otherLarge})) })

	var want replica.Digest
	var got *replica.Digest
	for i, value := range [][]byte{large, {2}, {}, otherLarge} {
		want.Add(chunklog.Chunk{ID: ids[i], Value: value})
	}
	f.requireCopiedUnlocked(func() { got, err = f.plain.Digest(ctx) })
	require.NoError(t, err)
	require.Equal(t, want.Bytes(), got.Bytes())
}

func TestALargeWriteOfMediumValuesGivesEachABlock(t *testing.T) {
	f := newFixture(t, 0)
	ids, err := f.Create(t.Context(), newCaller(), nil, slices.Collect(slices.Chunk(large, smallestBlock)))
	require.NoError(t, err)
	var got []byte
	require.NoError(t, f.Get(newCaller(), ids, func(value []byte, _ bool) error {
		f.requireUnlocked()
		got = append(got, value...)
		return nil
	}))
	require.True(t, bytes.Equal(large, got))
}

func TestAReadShowsOneInstantWhileWritesGoOn(t *testing.T) {
	f := newFixture(t, 0)
	f.change(op(names.Set, "a", []byte("1")), op(names.Set, "big", large))
	f.change(op(names.Set, "b", []byte("2")), op(names.Set, "empty", nil))
	list := [][]byte{[]byte("a"), []byte("big"), []byte("b"), []byte("new"), []byte("empty"), []byte("big")}
	want, visited := [][]byte{[]byte("1"), large, []byte("2"), nil, {}, large}, 0
	require.NoError(t, f.Look(newCaller(), list, func(e names.Entry, found bool) error {
		if visited == 1 {
			f.requireUnlocked()
			f.change(op(names.Set, "big", otherLarge), op(names.Set, "b", []byte("3")), op(names.Set, "new", nil))
		}
		require.Equal(t, want[visited] != nil, found, "visit %d", visited)
		require.True(t, bytes.Equal(want[visited], e.Value), "visit %d", visited)
		visited++
		return nil
	}))
	require.Len(t, want, visited)
}

func TestAReadCopiesNoMoreThanItsBoundBeforeItsVisitorCanStopIt(t *testing.T) {
	f := newFixture(t, 0)
	f.change(op(names.Set, "big", large))
	f.change(op(names.Set, "medium", noise[:400<<10]))
	list := append([][]byte{[]byte("big")}, slices.Repeat([][]byte{[]byte("medium")}, 2000)...)
	enough := errors.New("enough")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	require.ErrorIs(t, f.Look(newCaller(), list, func(names.Entry, bool) error { return enough }), enough)
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(2*maxPostponed))
}

// interfere makes a change under the lock at each check of a staged write, as if another write had come just before.
func (f *fixture) interfere(change func(check int) *names.Op) {
	checks := 0
	f.onLock = func() {
		checks++
		if op := change(checks); op != nil {
			w := namedWrite{ops: []names.Op{*op}, outcomes: make([]names.Outcome, 1), stage: f.newStage(0)}
			w.apply(0, located{zone: f.partition, hash: names.Hash(op.Name)})
		}
	}
}

func TestALargeWriteBuildsOnWhatOthersWroteDuringItsCopy(t *testing.T) {
	const afterFirstCopy = 3 // The checks before it are for admission and for the first draft.
	expire := op(names.Expire, "k", nil)
	expire.Deadline = inAnHour
	for name, c := range map[string]struct {
		before   []byte
		other    names.Op
		after    []byte
		deadline int64
	}{
		"a small value of the same length": {[]byte("old"), op(names.Set, "k", []byte("new")), []byte("new"), 0},
		"a small value for a large one":    {otherLarge, op(names.Set, "k", []byte("new")), []byte("new"), 0},
		"a delete":                         {otherLarge, op(names.Delete, "k", nil), nil, 0},
		"a deadline":                       {[]byte("old"), expire, []byte("old"), inAnHour},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, 0)
			f.change(op(names.Set, "k", c.before))
			f.interfere(func(check int) *names.Op {
				if check != afterFirstCopy {
					return nil
				}
				return &c.other
			})
			f.requireCopiedUnlocked(func() {
				require.EqualValues(t, len(c.after)+largeSize, f.change(op(names.Append, "k", large)).Number)
			})
			f.requireValue("k", slices.Concat(c.after, large))
			require.Equal(t, c.deadline, f.entry("k").Deadline)
		})
	}
}

func TestALargeWriteEndsThoughItsNameChangesDuringEveryCopy(t *testing.T) {
	f := newFixture(t, 0)
	var appended []byte
	f.interfere(func(check int) *names.Op {
		appended = append(appended, byte(check))
		return new(op(names.Append, "k", []byte{byte(check)}))
	})
	f.change(op(names.Append, "k", large))
	f.onLock = nil
	f.requireValue("k", slices.Concat(appended, large))
}

func TestALargeWriteThatFailsDuringItsCopyChangesNothing(t *testing.T) {
	f := newFixture(t, 0)
	ctx, cancel := context.WithCancel(t.Context())
	f.onLock = func() {
		if len(f.turn) > 0 {
			cancel()
		}
	}
	ops := []names.Op{op(names.Set, "small", []byte("1")), op(names.Set, "k", large)}
	require.ErrorIs(t, f.Change(ctx, newCaller(), ops, make([]names.Outcome, 2)), context.Canceled)
	require.Zero(t, f.Len())
	f.change(ops...) // The turn is free again.
}

func TestConcurrentLargeWritesExceedTheMemoryLimitByOneAtMost(t *testing.T) {
	const size, fitting = 2 << 20, 3
	f := newFixture(t, (fitting-1)*size+size/2)
	race := func(name func(int) string) (accepted int64) {
		var writing sync.WaitGroup
		for i := range 20 {
			writing.Go(func() {
				if _, err := f.try(op(names.Set, name(i), large[:size])); err == nil {
					atomic.AddInt64(&accepted, 1)
				} else {
					assert.ErrorIs(t, err, core.ErrNoMemory)
				}
			})
		}
		writing.Wait()
		return accepted
	}
	require.EqualValues(t, 20, race(func(int) string { return "0" }), "writes that replace each other fit")
	require.EqualValues(t, fitting-1, race(func(i int) string { return fmt.Sprint("new", i) }))
	require.EqualValues(t, 20+fitting-1, f.stagedWrites)
}

func TestALargeWriteThatWaitsForBackupsHoldsUpNoOtherZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, r := newFixture(t, 0), core.Range{First: core.NewChunkID(2, 1), Last: core.NewChunkID(2, 9)}
		stalled := f.Add(core.NewZoneID(2, 1), 1, replica.Shape{Range: r}) // It admits no write before Configure.
		defer func() { stalled.Release().Close() }()
		stalled.SetPieces([]core.Range{r})
		stalled.Serve()
		restored := make(chan error, 1)
		go func() { restored <- f.Restore(t.Context(), newCaller(), []core.ChunkID{r.First}, [][]byte{large}) }()
		synctest.Wait()

		f.change(op(names.Set, "k", large))
		require.Empty(t, restored)
		stalled.Configure(nil, nil, replica.Standing{})
		require.NoError(t, <-restored)
	})
}

// isFreed may be called only when no other goroutine uses the block.
func isFreed(b *memstore.Block) bool { return len(b.Bytes()) == 0 }

func TestALargeValueIsFreedAfterTheLockAndNotBefore(t *testing.T) {
	f := newFixture(t, 0)
	ids, err := f.Create(t.Context(), newCaller(), nil, [][]byte{large, large})
	require.NoError(t, err)
	deleted, replaced := f.plain.chunks.Block(ids[0]), f.plain.chunks.Block(ids[1])
	require.NoError(t, f.Get(newCaller(), ids, func([]byte, bool) error { return nil }))
	f.plain.edit(func(*Master) {
		f.plain.delete(ids[0])
		require.NoError(t, f.plain.store(ids[1], nil, nil))
		require.False(t, isFreed(deleted) || isFreed(replaced))
	})
	require.True(t, isFreed(deleted) && isFreed(replaced))

	f.change(op(names.Set, "k", large))
	source, swap := f.partition.chunks.Block(1), op(names.Append, "k", large)
	swap.Flags = names.Previous
	f.change(swap)
	result := f.partition.chunks.Block(1)
	f.change(op(names.Delete, "k", nil))
	require.True(t, isFreed(source) && isFreed(result))
}

func TestASplitSharesLargeValues(t *testing.T) {
	f := newFixture(t, 0)
	f.change(op(names.Set, "k", large))
	child := f.addZone(3, names.Space)
	copyAll := func() uint64 {
		require.NoError(t, f.partition.CopyTo(t.Context(), newCaller(), child, f.partition.Everything()))
		require.NotNil(t, child.chunks.Block(1))
		require.Same(t, f.partition.chunks.Block(1), child.chunks.Block(1))
		_, shipped := child.Since(0)
		return shipped
	}
	first := copyAll()
	require.Equal(t, first, copyAll(), "a value that has not changed is not logged again")
	f.change(op(names.Set, "k", otherLarge))
	require.Greater(t, copyAll(), first)
}
