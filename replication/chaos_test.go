package replication_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/replication/internal/event"
)

var (
	chaosRuns = flag.Int("runs", 5, "how many clusters TestChaos tries, unless -short")
	chaosSeed = flag.Uint64("seed", 0, "the seed of TestChaos's first cluster; 0 is a random one")
)

// access is a read of a chunk, or a write if it has a value. An empty value stands for no chunk.
type access struct {
	id    core.ChunkID
	write bool
	value string
}

// chaosNames is how many IDs, from 0, stand for names.
const chaosNames = 12

func (a *access) onName(names replication.Names, dice int, begun int64) (err error) {
	name := []byte(a.id.String())
	switch a.write = dice >= 5; {
	case dice < 5:
		var value []byte
		value, err = names.Get(context.Background(), name)
		a.value = string(value)
	case dice < 8:
		a.value = fmt.Sprint(begun)
		_, _, err = names.Set(context.Background(), name, []byte(a.value), core.SetOptions{})
	default:
		_, err = names.Delete(context.Background(), name)
	}
	return err
}

// history records the accesses of all clients.
type history struct {
	clock atomic.Int64 // Simulated time stands still between events, so it cannot order them.
	mu    sync.Mutex
	ops   map[core.ChunkID][]porcupine.Operation
}

func (h *history) record(a access, begun int64, err error) {
	op := porcupine.Operation{Input: a, Call: begun, Return: h.clock.Add(1)}
	if a.write && errors.Is(err, core.ErrUncertain) {
		op.Return = math.MaxInt64
	} else if err != nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops[a.id] = append(h.ops[a.id], op)
}

func (h *history) check(t *testing.T, initial content) {
	for id, ops := range h.ops {
		// An uncertain write that nobody has seen may as well come last, and only slows the search.
		ops = slices.DeleteFunc(slices.Clone(ops), func(op porcupine.Operation) bool {
			return op.Return == math.MaxInt64 && !slices.ContainsFunc(ops, func(other porcupine.Operation) bool {
				return other.Input == access{id: id, value: op.Input.(access).value}
			})
		})
		register := porcupine.Model{
			Init: func() any { return initial[id] },
			Step: func(state, input, _ any) (bool, any) {
				a := input.(access)
				return a.write || state == a.value, a.value
			},
		}
		require.True(t, porcupine.CheckOperations(register, ops), "chunk %v is not linearizable: %v", id, ops)
	}
}

// client uses any node that is up, until the context ends.
func (c *cluster) client(ctx context.Context, h *history, ids []core.ChunkID) {
	for event.Sleep(ctx, c.dice.duration(60*time.Millisecond), nil) == nil {
		p := c.hosts[c.dice.intN(len(c.hosts))].node()
		if p == nil {
			continue
		}
		a, begun, store := access{id: ids[c.dice.intN(len(ids))]}, h.clock.Add(1), p.Store()
		called := time.Now()
		var err error
		switch dice := c.dice.intN(10); {
		case a.id < chaosNames:
			err = a.onName(store.Names(), dice, begun)
		case dice < 5:
			var values [][]byte
			if values, err = store.Get(context.Background(), a.id); err == nil {
				a.value = string(values[0])
			}
		case dice < 9:
			a.write, a.value = true, fmt.Sprint(begun)
			err = store.Restore(context.Background(), []core.ChunkID{a.id}, [][]byte{[]byte(a.value)})
		default:
			a.write = true
			_, err = store.Delete(context.Background(), a.id)
		}
		if took := time.Since(called); took > longestCall {
			c.t.Errorf("a call on %v took %v, and ended with: %v", a.id, took, err)
		}
		if p.plug.pulled.Load() { // What a node says after it has lost power reaches nobody.
			err = core.ErrUncertain
		}
		expected := []error{nil, core.ErrUncertain, core.ErrUnavailable, core.ErrClosed, core.ErrNoSpace}
		if !slices.ContainsFunc(expected, func(target error) bool { return errors.Is(err, target) }) {
			c.t.Errorf("an error that says neither yes, no nor maybe: %v", err)
		}
		h.record(a, begun, err)
	}
}

// harm does one thing to the cluster, and leaves it so.
func (c *cluster) harm(ctx context.Context, ids []core.ChunkID, moves *sync.WaitGroup) {
	h, other := c.hosts[c.dice.intN(len(c.hosts))], c.hosts[c.dice.intN(len(c.hosts))]
	switch dice, p := c.dice.intN(17), h.node(); {
	case p == nil:
		h.start()
	case dice < 3:
		c.powerOff(h)
	case dice == 3:
		c.powerOff(c.hosts...)
	case dice == 4:
		h.stop()
	case dice == 5:
		c.note("%s is cut from etcd", h.name())
		c.net.cut(h.name(), etcdHost)
	case dice == 6:
		c.note("%s cannot send to %s", h.name(), other.name())
		c.net.cut(h.name(), other.name())
	case dice == 7:
		c.note("%s is cut off", h.name())
		for _, other := range c.hosts {
			if other != h {
				c.net.cut(h.name(), other.name())
			}
		}
	case dice == 8:
		c.note("the disk of %s is slow", h.name())
		h.diskTime.Store(int64(c.dice.duration(3*time.Second) + 1))
	case dice == 9:
		slots := core.SlotRange{First: c.dice.intN(core.Slots - 1000)}
		slots.Last = slots.First + 999
		c.note("slots %v move to %s", slots, other.name())
		moves.Go(func() { _, _ = p.MigrateSlots(ctx, slots, other.address) })
	case dice == 10:
		r := core.Range{First: ids[c.dice.intN(len(ids))]}
		r.Last = r.First + core.ChunkID(c.dice.intN(1000))
		c.note("%v moves to %s", r, other.name())
		moves.Go(func() { _, _ = p.MigrateRange(ctx, r, other.address) })
	case dice == 11:
		c.note("rebalance")
		moves.Go(func() { _, _ = p.Rebalance(ctx) })
	case dice == 12:
		h.hang()
	case dice == 13:
		h.fillDisk()
	default:
		c.repair()
	}
}

func (c *cluster) repair() {
	c.note("all is mended")
	c.net.mend()
	for _, i := range rand.New(rand.NewPCG(uint64(c.dice.intN(1<<30)), 0)).Perm(len(c.hosts)) {
		h := c.hosts[i]
		h.diskTime.Store(int64(2 * time.Millisecond))
		h.diskHung.Store(false)
		h.device.SetCapacity(0)
		if h.node() == nil {
			time.Sleep(c.dice.duration(time.Second))
			h.start()
		}
	}
}

// TestChaos piles up faults under load, some of them in the middle of a recovery from others. It checks
// that nothing is lost, and that the cluster either makes progress or says that it cannot.
func TestChaos(t *testing.T) {
	first := *chaosSeed
	if first == 0 {
		first = rand.Uint64N(1 << 40)
	}
	runs := uint64(*chaosRuns)
	if testing.Short() {
		runs = 2
	}
	for seed := first; seed < first+runs && !t.Failed(); seed++ {
		simulate(t, seed, 3+int(seed%3), nil, func(t *testing.T, c *cluster) {
			initial := content{}
			all := slices.Concat(c.hosts[0].load(initial, 1200), c.hosts[1].load(initial, 300))
			var ids []core.ChunkID
			for range 24 {
				ids = append(ids, all[c.dice.intN(len(all))])
			}

			// These are written with the values that they have, which no history needs to know of.
			unused := content{}
			for _, id := range []core.ChunkID{all[0], all[1100], all[1400]} {
				ids = slices.DeleteFunc(ids, func(other core.ChunkID) bool { return other == id })
				unused[id] = initial[id]
			}
			for id := range core.ChunkID(chaosNames) {
				ids = append(ids, id)
			}

			h := &history{ops: map[core.ChunkID][]porcupine.Operation{}}
			ctx, stop := context.WithCancel(t.Context())
			var running sync.WaitGroup
			defer running.Wait()
			defer stop()
			for range 8 {
				running.Go(func() { c.client(ctx, h, ids) })
			}
			running.Go(func() { c.forbidInternalStalls(ctx) })
			for range 25 {
				c.harm(ctx, ids, &running)
				time.Sleep(c.dice.duration([]time.Duration{50 * time.Millisecond, 3 * time.Second, 8 * time.Second}[c.dice.intN(3)]))
				if c.dice.oneIn(3) {
					c.requireHonestStatus(unused)
				}
			}
			c.repair()
			stop()
			running.Wait()
			c.heal()
			c.requireProgress(unused)

			begun := h.clock.Add(1)
			final, err := c.hosts[0].read(t.Context())
			require.NoError(t, err)
			want := maps.Clone(initial)
			names := int64(0)
			for _, id := range ids {
				if a := (access{id: id}); id < chaosNames {
					require.NoError(t, a.onName(c.hosts[0].store().Names(), 0, 0))
					h.record(a, begun, nil)
					names += int64(min(len(a.value), 1))
					continue
				}
				h.record(access{id: id, value: final[id]}, begun, nil)
				if want[id] = final[id]; final[id] == "" {
					delete(want, id)
				}
			}
			h.check(t, initial)
			c.require(want)
			counted, _, err := c.hosts[1].store().Names().CountExpiring(t.Context())
			require.NoError(t, err)
			require.Equal(t, names, counted)
			require.Greater(t, h.clock.Load(), int64(200))
		})
	}
}
