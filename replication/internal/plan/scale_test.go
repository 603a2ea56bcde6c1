package plan_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/placement"
)

// simulation is the real directory and placer, with nodes that do what they are told at once.
type simulation struct {
	*directory.Directory
	tb      testing.TB
	store   kv.Store
	placer  core.ReplicaPlacer
	leases  map[core.NodeID]kv.Lease
	entries map[string]kv.Entry
}

func simulate(tb testing.TB, nodes, zonesEach int) *simulation {
	s := &simulation{
		Directory: directory.New(func(directory.Change) {}), tb: tb, leases: map[core.NodeID]kv.Lease{}, entries: map[string]kv.Entry{},
		placer: placement.Copyset(placement.CopysetOptions{}),
	}
	s.store = kv.NewMemory(func(update kv.Update) {
		for _, e := range update.Entries {
			s.entries[e.Key] = e
		}
		s.Follow(update)
	})
	s.Connect(s.store)
	tb.Cleanup(func() { require.NoError(tb, s.store.Close()) })

	for i := range nodes {
		host := fmt.Sprintf("10.0.%d.%d", i/250, i%250)
		m, err := s.Register(tb.Context(), directory.Applicant{Member: directory.Member{
			Store: rand.Uint64(), Address: host + ":7379", PeerAddress: host + ":7380", Master: true, Backup: true, Replicas: 3, MinReplicas: 2,
		}})
		require.NoError(tb, err)
		s.leases[m.ID], err = s.store.Grant(tb.Context(), time.Second)
		require.NoError(tb, err)
		key := fmt.Sprintf("live/%04x", uint16(m.ID))
		presence := fmt.Appendf(nil, `{"node":%d,"run":%d,"lease":%d}`, m.ID, rand.Uint64(), s.leases[m.ID])
		_, err = s.store.Commit(tb.Context(), []kv.Condition{{Key: key}}, []kv.Change{{Key: key, Value: presence, Lease: s.leases[m.ID]}})
		require.NoError(tb, err)
	}
	s.commit(new(directory.Transaction).PutHistory(s.State().Roster, plan.History(s.State(), nil)))

	placed := plan.Placement(s.State(), s.placer, 3)
	for node := range s.leases {
		owner, _ := s.State().Process(node)
		for i := range zonesEach {
			z, err := plan.ZoneAround(s.State(), core.NewChunkID(node, core.LocalID(i)<<25), 256<<20, owner, rand.Uint64())
			require.NoError(tb, err)
			for _, backup := range placed.Place(z.ID, node) {
				z.Backups = append(z.Backups, directory.Backup{Node: backup, InSync: true})
			}
			z.Serving = true
			s.commit(new(directory.Transaction).PutZone(z))
		}
	}
	return s
}

func (s *simulation) commit(t *directory.Transaction) {
	ok, err := s.Commit(s.tb.Context(), t)
	require.True(s.tb, ok, err)
}

func (s *simulation) kill(node core.NodeID) {
	require.NoError(s.tb, s.store.Revoke(s.tb.Context(), s.leases[node]))
}

// replaceBackups is what all owners decide once a node has been down for long.
func (s *simulation) replaceBackups(dead core.NodeID, placed core.Placement) (changed []*directory.Zone) {
	state := s.State()
	for z := range state.Zones() {
		if _, affected := z.Backup(dead); affected {
			situation := plan.Situation{Zone: z, Roster: state.Roster, Placement: placed, Patience: time.Second, Conditions: map[core.NodeID]plan.Condition{}}
			for _, b := range z.Backups {
				situation.Conditions[b.Node] = plan.Condition{Whole: true}
			}
			situation.Conditions[dead] = plan.Condition{Out: time.Minute}
			next := z.Next()
			next.Backups, changed = plan.Backups(situation), append(changed, next)
		}
	}
	return changed
}

func TestFailoverSpreadsZonesOverTheirBackupsAndReplacesTheDead(t *testing.T) {
	const dead = 7
	s := simulate(t, 50, 32)
	s.kill(dead)
	given := map[core.NodeID]int{}
	records := plan.Failover(s.State())
	require.Len(t, records, 32)
	for _, z := range records {
		require.Contains(t, z.InSync(), z.Owner.Node)
		given[z.Owner.Node]++
		require.LessOrEqual(t, given[z.Owner.Node], 2)
		s.commit(new(directory.Transaction).PutZone(z))
	}
	require.Empty(t, plan.Failover(s.State()))

	changed := s.replaceBackups(dead, plan.Placement(s.State(), s.placer, 3))
	require.NotEmpty(t, changed)
	for _, z := range changed {
		stay := slices.DeleteFunc(s.State().Zone(z.ID).InSync(), func(n core.NodeID) bool { return n == dead })
		require.Equal(t, stay, z.InSync())
		require.Len(t, z.Backups, 3)
		require.False(t, z.Backups[2].InSync)
	}
}

// BenchmarkThousandNodes gives the figures in docs/cluster.md.
func BenchmarkThousandNodes(b *testing.B) {
	const nodes, zonesEach, dead = 1000, 256, 500
	s := simulate(b, nodes, zonesEach)
	s.kill(dead)

	b.Run("metadata", func(b *testing.B) {
		bytes := 0
		for key, e := range s.entries {
			bytes += len(key) + len(e.Value)
		}
		var before, after runtime.MemStats
		var copied *directory.Directory
		all := kv.Update{Reset: true, Entries: slices.Collect(maps.Values(s.entries))}
		for b.Loop() {
			b.StopTimer()
			copied = directory.New(func(directory.Change) {})
			runtime.GC()
			runtime.ReadMemStats(&before)
			b.StartTimer()
			copied.Follow(all)
		}
		runtime.GC()
		runtime.ReadMemStats(&after)
		runtime.KeepAlive(copied)
		runtime.KeepAlive(all)
		b.ReportMetric(float64(bytes)/1e6, "MB-in-etcd")
		b.ReportMetric(float64(after.HeapAlloc-before.HeapAlloc)/1e6, "MB-on-a-node")
	})
	b.Run("plan a recovery", func(b *testing.B) {
		recoverers := map[core.NodeID]bool{}
		for b.Loop() {
			for _, z := range plan.Failover(s.State()) {
				recoverers[z.Owner.Node] = true
			}
		}
		b.ReportMetric(float64(len(recoverers)), "recovering-nodes")
	})
	b.Run("plan replacements", func(b *testing.B) {
		zones := 0
		for b.Loop() {
			zones = len(s.replaceBackups(dead, plan.Placement(s.State(), s.placer, 3)))
		}
		b.ReportMetric(float64(zones), "zones")
	})
	b.Run("look up", func(b *testing.B) {
		for b.Loop() {
			id := core.NewChunkID(core.NodeID(1+rand.IntN(nodes)), core.LocalID(rand.IntN(zonesEach<<25)))
			if piece, ok := s.State().Tree.Find(id); !ok || s.State().Zone(piece.Zone) == nil {
				b.Fatalf("no zone has %v", id)
			}
		}
	})
}
