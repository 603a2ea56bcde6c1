package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

// smallLogs makes a few megabytes of writes fill zones, chain chunks and wrap the
// primary log around.
var smallLogs = []string{"log.zone_size=1MiB", "log.segment_size=64KiB", "log.primary_log_size=1MiB"}

const asyncMode = "replication.durability=async"

func TestKillLosesNothingAcknowledged(t *testing.T) {
	for name, variant := range map[string]struct {
		rounds   int
		settings []string
	}{
		"two-level logging":        {30, nil},
		"secondary logs only":      {4, []string{"log.secondary_buffer_size=0"}},
		"no primary log":           {4, []string{"log.primary_log_size=0"}},
		"checksums and timestamps": {4, []string{"log.checksums=true", "log.timestamps=true"}},
		"async with CHUNK.SYNC":    {4, []string{asyncMode}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random, dir := seeded(t), t.TempDir()
			settings := slices.Concat(smallLogs, variant.settings)
			n := serve(t, dir, settings...)
			var state map[core.ChunkID]string
			for round := range variant.rounds {
				m := newModel(state)
				killUnderLoad(t, n, m, random, slices.Contains(settings, asyncMode))
				if random.IntN(3) == 0 {
					recovering := serveCommand(t, dir, settings...).start(t)
					time.Sleep(time.Duration(random.Int64N(int64(50 * time.Millisecond))))
					recovering.kill(t)
				}
				n = serve(t, dir, settings...)
				state = n.chunks(t)
				require.NoError(t, m.explain(state), "round %d\n%s", round, &n.stderr)
			}
			require.NotEmpty(t, state)
		})
	}
}

// killUnderLoad lets workers loose on n, and kills it in their midst.
func killUnderLoad(t *testing.T, n node, m *model, random *rand.Rand, async bool) {
	t.Helper()
	var workers []*worker
	for _, depth := range []int{1, 1, 4, 16, 48} {
		workers = append(workers, &worker{
			client: n.connect(t), model: m, depth: depth, async: async,
			random: rand.New(rand.NewPCG(random.Uint64(), 0)),
		})
	}
	for i, id := range slices.Sorted(maps.Keys(m.chunks)) {
		w := workers[i%len(workers)]
		w.owned = append(w.owned, m.chunks[id])
	}

	// Counting bursts, not time, gives a slow machine as much to recover.
	var burstsLeft atomic.Int64
	burstsLeft.Store(5 + random.Int64N(120))
	enough := make(chan struct{})
	ended := make(chan error, len(workers))
	for _, w := range workers {
		go func() {
			var err error
			for err == nil {
				if err = w.burst(); err == nil && burstsLeft.Add(-1) == 0 {
					close(enough)
				}
			}
			ended <- err
		}()
	}
	select {
	case <-enough:
	case err := <-ended:
		t.Fatalf("before the kill: %v\n%s", err, &n.stderr)
	}
	time.Sleep(time.Duration(random.Int64N(int64(3 * time.Millisecond))))
	n.kill(t)
	for range workers {
		err := <-ended
		require.True(t, isDisconnect(err), "%v\n%s", err, &n.stderr)
	}
}

func isDisconnect(err error) bool {
	return slices.ContainsFunc([]error{io.EOF, io.ErrUnexpectedEOF, syscall.ECONNRESET, syscall.EPIPE},
		func(target error) bool { return errors.Is(err, target) })
}

// write is one step in the history of a zone.
type write struct {
	id      core.ChunkID
	value   string
	deleted bool
}

func TestKillInAsyncModeKeepsAPrefixOfTheWrites(t *testing.T) {
	t.Parallel()
	random, dir := seeded(t), t.TempDir()
	// The default zone holds all that this test writes.
	settings := []string{asyncMode, "log.segment_size=64KiB", "log.flush_interval=5ms"}
	n := serve(t, dir, settings...)
	state := make(map[core.ChunkID]string)
	for round := range 5 {
		c, live := n.connect(t), slices.Sorted(maps.Keys(state))
		history := make([]write, 500+random.IntN(1000))
		synced := random.IntN(len(history))
		for i := range history {
			if i == synced {
				c.command("CHUNK.SYNC")
				require.NoError(t, errors.Join(c.flush(), c.Status("OK")))
			}
			history[i], live = writeOne(t, c, live, random)
		}
		n.kill(t)

		n = serve(t, dir, settings...)
		recovered := n.chunks(t)
		kept := longestPrefix(state, history, recovered)
		require.GreaterOrEqual(t, kept, synced, "round %d: writes kept, -1 if they are no prefix", round)
		t.Logf("round %d kept %d of %d writes", round, kept, len(history))
		state = recovered
	}
}

func writeOne(t *testing.T, c *client, live []core.ChunkID, random *rand.Rand) (write, []core.ChunkID) {
	t.Helper()
	value, kind := randomValue(random), random.IntN(5)
	if len(live) == 0 || kind < 2 {
		c.command("CHUNK.CREATE", value)
		require.NoError(t, c.flush())
		live, err := c.IDs(live)
		require.NoError(t, err)
		return write{id: live[len(live)-1], value: value}, live
	}
	at := random.IntN(len(live))
	id := live[at]
	if kind < 4 {
		c.command("CHUNK.PUT", id.String(), value)
		require.NoError(t, errors.Join(c.flush(), c.Status("OK")))
		return write{id: id, value: value}, live
	}
	c.command("CHUNK.DEL", id.String())
	require.NoError(t, c.flush())
	deleted, err := c.Int()
	require.NoError(t, err)
	require.EqualValues(t, 1, deleted)
	return write{id: id, deleted: true}, slices.Delete(live, at, at+1)
}

// longestPrefix returns the most writes of history that turn state into want, or
// -1 if no number of them does. It changes state.
func longestPrefix(state map[core.ChunkID]string, history []write, want map[core.ChunkID]string) int {
	longest := -1
	for applied := 0; ; applied++ {
		if maps.Equal(state, want) {
			longest = applied
		}
		if applied == len(history) {
			return longest
		}
		if w := history[applied]; w.deleted {
			delete(state, w.id)
		} else {
			state[w.id] = w.value
		}
	}
}

// A model that explained too much would let every crash test pass.
func TestModelExplainsOnlyWhatACrashCanLeave(t *testing.T) {
	type state = map[core.ChunkID]string
	inFlight := func() *model {
		m := newModel(state{1: "old", 2: "doomed", 3: "gone"})
		m.sendPut(m.chunks[1], "acknowledged")
		m.ackPut(m.chunks[1])
		m.sendPut(m.chunks[1], "new")
		m.sendDelete(m.chunks[2])
		m.sendDelete(m.chunks[3])
		m.ackDelete(m.chunks[3])
		m.sendCreate("fresh")
		return m
	}
	for _, possible := range []state{{1: "acknowledged", 2: "doomed"}, {1: "new", 2: "fresh"}, {1: "new", 3: "fresh"}} {
		require.NoError(t, inFlight().explain(possible))
	}
	for _, impossible := range []state{
		{}, {1: "old"}, {1: "ne"}, {1: "fresh"}, {1: "new", 3: "gone"}, {1: "new", 4: "fresh", 5: "fresh"},
	} {
		require.Error(t, inFlight().explain(impossible), fmt.Sprint(impossible))
	}
}
