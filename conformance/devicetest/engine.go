package devicetest

import (
	"bytes"
	"maps"
	"math/rand/v2"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const (
	segmentSize = 256 << 10
	// chunksPerZone small chunks and one chained one fill most of a zone.
	chunksPerZone = 400
	chainedSize   = segmentSize + 1000
)

// chunks is what a zone should hold.
type chunks map[core.ChunkID][]byte

// engine is the log engine on the Device under test, with sizes so small that a
// few MiB take it through all that it does.
type engine struct {
	*device
	log   *chunklog.Log
	zones map[core.ZoneID]chunks
	bytes *rand.ChaCha8
}

// startEngine checks that the engine finds exactly the given zones.
func (d *device) startEngine(zones map[core.ZoneID]chunks) *engine {
	opened, err := chunklog.Open(d.Context(), d.real, chunklog.Options{
		ZoneSize: 4 * segmentSize, SegmentSize: segmentSize, WriteBufferSize: mib, PrimaryLogSize: segmentSize,
	})
	d.Must(err, "starting the log engine")
	e := &engine{device: d, log: opened, zones: zones, bytes: rand.NewChaCha8([32]byte{byte(len(zones))})}
	d.Cleanup(e.stop)
	if found := len(opened.Zones()); found != len(zones) {
		d.Failf("the log engine found %d zones, want %d", found, len(zones))
	}
	for zone, want := range zones {
		e.verify(zone, want)
	}
	return e
}

func (e *engine) stop() { e.Must(e.log.Close(), "closing the log engine") }

func (e *engine) verify(zone core.ZoneID, want chunks) {
	missing, wrong := maps.Clone(want), 0
	e.Must(e.log.Recover(e.Context(), zone, func(c chunklog.Chunk) error {
		if value, ok := missing[c.ID]; !ok || !bytes.Equal(value, c.Value) {
			wrong++
		}
		delete(missing, c.ID)
		return nil
	}), "recovery by the log engine")
	if wrong > 0 || len(missing) > 0 {
		e.Failf("of %d acknowledged chunks, the log engine lost %d, and recovered %d that were outdated or deleted",
			len(want), len(missing), wrong)
	}
}

// change durably puts or deletes so many chunks of a zone.
func (e *engine) change(zone core.ZoneID, count int, chained bool) {
	random := rand.New(e.bytes)
	var batch chunklog.Batch
	put := func(id core.ChunkID, size int) {
		value := make([]byte, size)
		_, _ = e.bytes.Read(value) // It never fails.
		batch.Put(id, value)
		e.zones[zone][id] = value
	}
	for range count {
		if id := core.NewChunkID(1, core.LocalID(1+random.IntN(chunksPerZone))); random.IntN(10) == 0 {
			batch.Delete(id)
			delete(e.zones[zone], id)
		} else {
			put(id, random.IntN(2000))
		}
	}
	if chained {
		put(core.NewChunkID(1, 0), chainedSize)
	}
	position, err := e.log.Append(e.Context(), zone, &batch)
	if err == nil {
		err = e.log.Wait(e.Context(), position)
	}
	e.Must(err, "a write through the log engine")
}

// work fills three zones and drops one. It overwrites one of the others until
// reorganization has moved live chunks, and sends the other through the primary log.
func (e *engine) work() {
	busy, quiet, dropped := core.NewZoneID(1, 1), core.NewZoneID(1, 2), core.NewZoneID(1, 3)
	for _, zone := range []core.ZoneID{busy, quiet, dropped} {
		if e.zones[zone] == nil {
			e.Must(e.log.CreateZone(zone, nil), "creating a zone in the log engine")
			e.zones[zone] = chunks{}
		}
		e.change(zone, chunksPerZone/2, true)
	}
	e.Must(e.log.DropZone(dropped), "dropping a zone from the log engine")
	delete(e.zones, dropped)

	const mostRounds = 200
	leastRounds := suite.Scaled(10, 1)
	for round := 0; round < leastRounds || e.log.Stats().RewrittenBytes == 0; round++ {
		e.Must(e.log.Health(), "reorganization by the log engine")
		if round == mostRounds {
			e.Failf("the log engine has reorganized nothing after %d rounds of overwriting: %+v", round, e.log.Stats())
		}
		e.change(busy, chunksPerZone/2, round%8 == 7)
		e.change(quiet, 3, false)
	}
}

func engineRecoversAfterAReopen(d *device) {
	e := d.startEngine(map[core.ZoneID]chunks{})
	for range suite.Scaled(2, 1) {
		e.work()
		e.stop()
		d.reopen()
		e = d.startEngine(e.zones)
	}
}

func engineRecoversAfterAPowerLoss(d *device) {
	e := d.startEngine(map[core.ZoneID]chunks{})
	e.work()
	d.afterPowerLosses(powerLosses/4, func(after *device) { after.startEngine(e.zones).stop() })
}
