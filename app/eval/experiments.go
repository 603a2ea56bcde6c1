package main

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/app/eval/internal/peers"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
	"github.com/ramkeep/ramkeep/app/eval/internal/trial"
	"github.com/ramkeep/ramkeep/app/internal/bench"
)

const (
	million = 1_000_000
	// volume is the bytes of values in the standard load, ten million chunks of 64 bytes.
	volume = 640 * million
)

func experiments() []experiment {
	return []experiment{
		loadBesidePebble(), updatesBesidePebble(), allPeers(), latency(), chunkSizes(), workloads(), thresholds(), segmentSizes(), twoLevel(), twoLevelDurable(),
		selectors(), remote(), scale(), byteAccess(), placement(), names(), failover(),
	}
}

func describe(name, title, axis string, metrics ...report.Metric) experiment {
	return experiment{Description: report.Description{Name: name, Title: title, Axis: axis, Metrics: metrics}}
}

func load(bytes int64, size int) bench.Spec {
	return bench.Spec{Chunks: bytes / int64(size), Size: size, Batch: 10, Seed: 1}
}

// updated is the paper's second phase: twice as many updates as chunks.
func updated(spec bench.Spec, workload bench.Workload) bench.Spec {
	spec.Updates, spec.Workload = 2*spec.Chunks, workload
	return spec
}

// reorganizing is a small run in the proportions of the default config, with three zones.
func reorganizing(size int, workload bench.Workload, settings ...string) trial.Bench {
	return trial.Bench{Spec: updated(load(volume/4, size), workload), ZoneSize: 64 << 20, Settings: append([]string{"log.segment_size=2MiB"}, settings...)}
}

func sizeName(bytes int) string {
	if bytes >= 1<<10 {
		return fmt.Sprint(bytes>>10, " KiB")
	}
	return fmt.Sprint(bytes, " B")
}

func (e *experiment) addPeers(at string, own trial.Bench, names ...string) {
	if slices.Contains(names, "redis") {
		e.tools = []string{"redis-server"}
	}
	e.add("ramkeep", at, own)
	for _, name := range names {
		e.add(name, at, trial.Peer{Name: name, Work: own})
	}
}

func loadBesidePebble() experiment {
	e := describe("load", "10 million chunks of 64 bytes: load, then recovery from closed files", "", trial.LoadRate, trial.RecoveryRate, trial.LogRAM)
	e.addPeers("", trial.Bench{Spec: load(volume, 64)}, "pebble")
	return e
}

func updatesBesidePebble() experiment {
	e := describe("updates", "20 million random updates of 10 million chunks, then recovery", "", trial.UpdateRate, trial.RecoveryRate)
	e.addPeers("", trial.Bench{Spec: updated(load(volume, 64), bench.Random)}, "pebble")
	return e
}

// allPeers is smaller, since two of them take minutes for the standard size.
func allPeers() experiment {
	e := describe("peers", "2.5 million chunks of 64 bytes: load, 5 million random updates, then recovery", "", trial.LoadRate, trial.UpdateRate, trial.RecoveryRate)
	e.addPeers("", reorganizing(64, bench.Random), peers.Names...)
	return e
}

func latency() experiment {
	e := describe("latency", "From the first append until a group of 64-byte chunks is durable", "", trial.P50, trial.P99, trial.P999)
	small := load(100_000*64, 64)
	small.WaitEvery = 1
	e.addPeers("10 chunks", trial.Bench{Spec: small}, peers.Names...)
	large := load(volume, 64)
	large.WaitEvery = 100
	e.add("ramkeep", "1,000 chunks", trial.Bench{Spec: large})
	busy := reorganizing(64, bench.Random)
	busy.WaitEvery, busy.Updates = 100, 10*million
	e.add("ramkeep", "1,000, reorganizing", busy)
	return e
}

func chunkSizes() experiment {
	e := describe("sizes", "A durable load of 640 MB on each backend, and fio's 8 MiB writes and reads", "chunk size", trial.LoadBytes, trial.RecoveryBytes, trial.LoadRate)
	e.tools = []string{"fio"}
	for _, size := range []int{32, 64, 256, 1 << 10, 4 << 10, 16 << 10} {
		spec, at := load(volume, size), sizeName(size)
		e.add("direct", at, trial.Bench{Spec: spec})
		e.add("raw", at, trial.Bench{Spec: spec, Raw: true})
		e.add("buffered", at, trial.Bench{Spec: spec, Settings: []string{"device.kind=buffered"}})
		e.add("buffered, dsync", at, trial.Bench{Spec: spec, Settings: []string{"device.kind=buffered", "device.buffered.dsync=true"}})
		e.add("fio", at, trial.Fio{Bytes: volume})
	}
	return e
}

func workloads() experiment {
	e := describe("workloads", "Updates with reorganization, 160 MB in zones of 64 MiB", "chunk size", trial.UpdateRate, trial.Rewritten)
	for _, size := range []int{64, 256, 1 << 10} {
		for _, workload := range []bench.Workload{bench.Sequential, bench.Random, bench.Zipf, bench.HotNCold} {
			e.add(string(workload), sizeName(size), reorganizing(size, workload))
		}
	}
	return e
}

func thresholds() experiment {
	e := describe("thresholds", "Random updates, by the thresholds of reorganization", "prompt", trial.UpdateRate, trial.Rewritten)
	for _, prompt := range []float64{0.65, 0.75, 0.85} {
		for _, activation := range []float64{0.55, 0.6, 0.65} {
			e.add(fmt.Sprint("activation ", activation), fmt.Sprint(prompt),
				reorganizing(64, bench.Random, fmt.Sprint("log.activation=", activation), fmt.Sprint("log.prompt=", prompt)))
		}
	}
	return e
}

func segmentSizes() experiment {
	e := describe("segments", "Load and random updates in zones of 64 MiB, by segment size", "segment size", trial.LoadRate, trial.UpdateRate, trial.Rewritten)
	for _, size := range []string{"256KiB", "1MiB", "2MiB", "8MiB", "16MiB"} {
		e.add("ramkeep", size, reorganizing(64, bench.Random, "log.segment_size="+size))
	}
	return e
}

// manyZones cuts the same data into any number of zones, so that they differ in nothing else.
func manyZones(zones, updates int64, buffer string) trial.Bench {
	const total, perChunk = 1120 << 20, 64 + 8
	zoneSize := total / zones
	spec := updated(load(zones*(zoneSize/perChunk)*64, 64), bench.Random)
	spec.Updates = updates
	return trial.Bench{Spec: spec, ZoneSize: zoneSize, Settings: []string{"log.segment_size=512KiB", "log.secondary_buffer_size=" + buffer}}
}

func twoLevel() experiment {
	e := describe("two-level", "Two-level logging: random updates that nobody waits for", "secondary log buffer (0 is off)", trial.UpdateRate)
	for _, buffer := range []string{"0", "32KiB", "128KiB"} {
		e.add("56 zones", buffer, manyZones(56, 4*million, buffer))
		e.add("560 zones", buffer, manyZones(560, 4*million, buffer))
	}
	return e
}

func twoLevelDurable() experiment {
	e := describe("two-level-durable", "Two-level logging: random updates, durable after every 1,000", "secondary log buffer (0 is off)", trial.UpdateRate)
	// With it on, the run is long enough for the buffers to fill and the primary log to wrap.
	for _, mode := range []struct {
		buffer  string
		updates int64
	}{{"0", million / 4}, {"128KiB", 5 * million}} {
		for _, zones := range []int64{56, 560} {
			t := manyZones(zones, mode.updates, mode.buffer)
			t.WaitEvery = 100
			e.add(fmt.Sprint(zones, " zones"), mode.buffer, t)
		}
	}
	return e
}

func selectors() experiment {
	e := describe("selectors", "Updates by selector, and by the hot-to-cold threshold of timestamp", "workload", trial.UpdateRate, trial.Rewritten)
	for _, workload := range []bench.Workload{bench.Sequential, bench.Random, bench.Zipf, bench.HotNCold} {
		for _, kind := range []string{"costbenefit", "basic", "random"} {
			e.add(kind, string(workload), reorganizing(64, workload, "selector.kind="+kind))
		}
		for _, threshold := range []string{"100ms", "1m"} { // A run takes about a second.
			e.add("timestamp "+threshold, string(workload),
				reorganizing(64, workload, "selector.kind=timestamp", "selector.timestamp.hot_to_cold="+threshold, "log.timestamps=true"))
		}
	}
	return e
}

func remote() experiment {
	e := describe("remote", "A durable load of 640 MB, in this process and over TCP to another", "chunk size", trial.LoadBytes, trial.LoadRate)
	for _, size := range []int{64, 256, 1 << 10} {
		e.add("local", sizeName(size), trial.Bench{Spec: load(volume, size)})
		gathered := load(volume, size)
		gathered.Batch = (128 << 10) / size // As they arrive from a master.
		e.add("local, large batches", sizeName(size), trial.Bench{Spec: gathered})
		e.add("remote", sizeName(size), trial.Bench{Spec: load(volume, size), Remote: true})
	}
	return e
}

func scale() experiment {
	e := describe("scale", "Ten times the chunks", "chunks of 64 bytes", trial.LoadRate, trial.UpdateRate, trial.RecoveryRate, trial.LogRAM)
	for _, times := range []int64{1, 10} {
		spec, at := load(times*volume, 64), fmt.Sprint(10*times, " million")
		e.add("load", at, trial.Bench{Spec: spec})
		e.add("load, random updates", at, trial.Bench{Spec: updated(spec, bench.Random)})
	}
	return e
}

func byteAccess() experiment {
	e := describe("access", "Writing and reading 8 MiB in fields of 8, 2, 1, 1 and 1 bytes", "", trial.AccessTime)
	for _, method := range []string{"LittleEndian", "BigEndian", "Bytewise", "ArrayPointer", "Unsafe"} {
		e.add(method, "", trial.Access{Method: method})
	}
	return e
}

func placement() experiment {
	e := describe("placement", "The chance of losing data when 1% of the nodes fail at once", "nodes, with 256 zones each", trial.Loss)
	for _, nodes := range []int{500, 1000, 2000} {
		e.add("random", fmt.Sprint(nodes), trial.Placement{Nodes: nodes, Flags: []string{"--placer=random"}})
		for _, width := range []string{"2", "10"} {
			e.add("copyset, width "+width, fmt.Sprint(nodes), trial.Placement{Nodes: nodes, Flags: []string{"--placer=copyset", "--scatter-width=" + width}})
		}
	}
	return e
}

func names() experiment {
	e := describe("names", "redis-benchmark -d 64 -r 5000000 on one node, each write synced", "",
		trial.PipelinedSets, trial.PipelinedGets, trial.Sets, trial.SetLatency, trial.KeyOverhead, trial.Restart)
	e.tools = []string{"redis-server", "redis-benchmark"}
	e.add("ramkeep", "", trial.Names{})
	e.add("redis", "", trial.Names{Redis: true})
	return e
}

func failover() experiment {
	e := describe("failover", "A master of 5 million chunks is killed, in a cluster of five", "the master is", trial.LeaseOut, trial.AfterLease, trial.AfterKill)
	e.add("ramkeep", "no superpeer", trial.Failover{Chunks: 5 * million})
	e.add("ramkeep", "the coordinator", trial.Failover{Chunks: 5 * million, Coordinator: true})
	return e
}
