package master

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// noise is what test values are cut from. Two cuts at different places differ.
var noise = func() []byte {
	buf := make([]byte, 17<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(buf) // It never fails.
	return buf
}()

// fixture is a master with one partition and one zone of chunks with IDs. They need no backups.
type fixture struct {
	*Master
	t                *testing.T
	partition, plain *Zone
	// onLock is called, unless it is nil, whenever a call on chunks has taken the lock.
	onLock func()
}

var plainIDs = core.Range{First: core.NewChunkID(1, 1), Last: core.NewChunkID(1, 1<<20)}

func newFixture(t *testing.T, memoryLimit int64) *fixture {
	f := &fixture{t: t}
	f.Master = New(Config{ZoneSize: 256 << 20, MemoryLimit: memoryLimit, Leased: func() bool {
		if f.onLock != nil {
			f.onLock()
		}
		return true
	}})
	t.Cleanup(f.Close)
	f.SetCreator(1)
	f.partition, f.plain = f.addZone(1, names.Space), f.addZone(2, plainIDs)
	for _, z := range []*Zone{f.partition, f.plain} {
		z.SetPieces([]core.Range{z.Shape.Range})
		z.Serve()
	}
	return f
}

// addZone returns a zone that has no pieces and is not served.
func (f *fixture) addZone(number uint32, r core.Range) *Zone {
	z := f.Add(core.NewZoneID(1, number), 1, replica.Shape{Range: r})
	z.Install(NewContent(z.Shape))
	z.Configure(nil, nil, replica.Standing{})
	f.t.Cleanup(func() { z.Release().Close() })
	return z
}

func newCaller() *Caller { return &Caller{Patience: time.Second} }

func op(kind names.Kind, name string, value []byte) names.Op {
	return names.Op{Kind: kind, Entry: names.Entry{Name: []byte(name), Value: value}}
}

func (f *fixture) try(ops ...names.Op) ([]names.Outcome, error) {
	outcomes := make([]names.Outcome, len(ops))
	return outcomes, f.Change(f.t.Context(), newCaller(), ops, outcomes)
}

// change returns the outcome of the first operation.
func (f *fixture) change(ops ...names.Op) names.Outcome {
	f.t.Helper()
	outcomes, err := f.try(ops...)
	require.NoError(f.t, err)
	require.NoError(f.t, outcomes[0].Err)
	return outcomes[0]
}

// entry returns a copy of a name's entry, whose value is nil if it is missing.
func (f *fixture) entry(name string) (entry names.Entry) {
	f.t.Helper()
	require.NoError(f.t, f.Look(newCaller(), [][]byte{[]byte(name)}, func(e names.Entry, _ bool) error {
		entry = names.Entry{Value: bytes.Clone(e.Value), Deadline: e.Deadline}
		return nil
	}))
	return entry
}

func (f *fixture) requireValue(name string, want []byte) {
	f.t.Helper()
	got := f.entry(name).Value
	require.True(f.t, bytes.Equal(want, got), "%q has %d bytes that are not the expected %d", name, len(got), len(want))
}

// unlocked reports whether a writer could take the lock now.
func (f *fixture) unlocked() bool {
	if !f.mu.TryLock() {
		return false
	}
	f.mu.Unlock()
	return true
}

// requireUnlocked fails if the calling goroutine holds the lock. The timer that ships batches may have it for a moment.
func (f *fixture) requireUnlocked() {
	f.t.Helper()
	if !f.unlocked() {
		require.Eventually(f.t, f.unlocked, 10*time.Second, time.Millisecond)
	}
}
