package flush

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// sorter is the state of the flushing goroutine.
type sorter struct {
	Config
	// active has the zones with an open epoch. Only they can have anything in
	// RAM, or in the primary log alone.
	active  map[core.ZoneID]*share
	sorted  []*share // The zones in this flush.
	entries []byte   // Scratch space for a small share.
	idle    int      // Sweeps since the last write.
	// unwitnessed says that zones have changed since the manifest was last told.
	unwitnessed bool

	// promised is the position that is durable once all rounds in flight are.
	promised     uint64
	durable      atomic.Uint64
	risen        wake.Event // Fires when durable has.
	versionBytes atomic.Int64
}

// share is an active zone, and its part of the flush under way.
type share struct {
	zone         *zone.Zone
	records      []writebuffer.Record
	size         int
	chained      bool // Some of the records are parts.
	versionBytes int64
	idle         int // Sweeps since it was last written.
}

// flush empties the write buffer into one round. Without a primary log, what is
// left in secondary log buffers is written only if the flush is awaited.
func (s *sorter) flush(awaited bool) {
	var last *share
	position := s.Ring.Take(func(id core.ZoneID, record writebuffer.Record) {
		if last == nil || last.zone.ID != id {
			last = s.shareOf(id)
		}
		last.records = append(last.records, record)
		last.size += len(record.Body)
		last.chained = last.chained || record.Kind == writebuffer.Part
	})
	for _, sh := range s.sorted {
		s.write(sh)
	}
	s.unwitnessed = s.unwitnessed || len(s.sorted) > 0 || awaited
	clear(s.sorted)
	s.sorted = s.sorted[:0]
	s.Ring.Release()

	s.limitVersionBuffers()
	if s.Primary != nil {
		s.Primary.Flush()
	} else if awaited {
		s.secureAll()
	}
	if position > s.promised && !s.anyExposed() {
		s.promised = position
		s.Env.Writer.Then(func() {
			s.durable.Store(position)
			s.risen.Fire()
		})
	}
	s.Env.Writer.Commit()
}

func (s *sorter) shareOf(id core.ZoneID) *share {
	sh := s.active[id]
	if sh == nil {
		sh = &share{zone: s.Catalog.Zone(id)}
		s.active[id] = sh
	}
	if len(sh.records) == 0 {
		s.sorted = append(s.sorted, sh)
	}
	return sh
}

// write is the choice of two-level logging.
func (s *sorter) write(sh *share) {
	z := sh.zone
	s.idle = 0
	if sh.size >= s.Threshold || sh.chained {
		z.Write(sh.records, sh.size)
	} else {
		s.entries = z.Encode(s.entries[:0], sh.records)
		slice := format.Slice{Zone: z.Identity(), Offset: z.Log.End(), Durable: z.Log.Durable(), Entries: s.entries}
		z.Buffer(s.entries, s.Threshold)
		if s.Primary != nil {
			if s.Primary.Add(slice, len(s.active)) {
				z.Log.Promise()
			} else {
				s.wrapPrimary()
			}
		}
	}
	z.Log.Queue(-sh.size)
	sh.records, sh.size, sh.chained, sh.idle = sh.records[:0], 0, false, 0
	s.recount(sh)
}

// wrapPrimary makes all in the primary log needless, and starts it over.
func (s *sorter) wrapPrimary() {
	s.secureAll()
	s.Primary.Forget()
	if s.Primary.Blank() || s.Env.Writer.Drain() != nil {
		return
	}
	lap, err := s.Catalog.NextLap()
	if err != nil {
		_ = s.Env.Disk.Fail(err)
		return
	}
	s.Primary.Restart(lap)
}

// witness has the manifest record what is durable after the rounds in flight.
func (s *sorter) witness() {
	var lap uint64
	var offset int64
	if s.Primary != nil {
		lap, offset = s.Primary.Promised()
	}
	s.Env.Checkpoints.After(s.Env.Writer, func() {
		_ = s.Catalog.Witness(lap, offset) // An I/O error stops the disk, and nothing else matters.
		s.Env.Disk.SyncReserve()
	})
	s.Env.Writer.Commit()
	s.unwitnessed = false
}

func (s *sorter) secureAll() {
	for _, sh := range s.active {
		sh.zone.Log.Secure()
	}
}

// anyExposed reports whether some write waits in RAM with no round to make it
// durable, which takes secondary log buffers without a primary log.
func (s *sorter) anyExposed() bool {
	if s.Primary != nil || s.Threshold == 0 {
		return false
	}
	for _, sh := range s.active {
		if sh.zone.Log.Exposed() {
			return true
		}
	}
	return false
}

// limitVersionBuffers ends the epochs of the zones with the largest version
// buffers. It goes well below the budget, so as to be needed seldom.
func (s *sorter) limitVersionBuffers() {
	if s.versionBytes.Load() <= s.VersionBudget {
		return
	}
	largestFirst := func(a, b *share) int { return cmp.Compare(b.versionBytes, a.versionBytes) }
	for _, sh := range slices.SortedFunc(maps.Values(s.active), largestFirst) {
		if s.endEpoch(sh); s.versionBytes.Load() <= s.VersionBudget/4*3 {
			return
		}
	}
}

func (s *sorter) endIdleEpochs() {
	for _, sh := range s.active {
		if sh.idle >= idleSweeps || sh.idle > 0 && sh.versionBytes >= largeBuffer {
			s.endEpoch(sh)
		}
		sh.idle++
	}
	if s.idle++; s.idle > idleSweeps && len(s.active) == 0 && s.primaryIsLarge() {
		s.emptyPrimary()
	}
	s.Env.Writer.Commit()
}

// emptyPrimary gives the primary log's space back to the device.
func (s *sorter) emptyPrimary() {
	s.wrapPrimary()
	s.Primary.Shrink()
}

func (s *sorter) primaryIsLarge() bool {
	return s.Primary != nil && s.Primary.Size() > idlePrimary && s.Env.Disk.Err() == nil
}

func (s *sorter) endAllEpochs() {
	for _, sh := range s.active {
		s.endEpoch(sh)
		sh.zone.FreeVersions() // A failed disk may have cut a chained chunk short, and so left the epoch open.
	}
}

func (s *sorter) endEpoch(sh *share) {
	s.unwitnessed = s.unwitnessed || sh.zone.Changed()
	if sh.zone.EndEpoch() {
		s.recount(sh)
		delete(s.active, sh.zone.ID)
	}
}

func (s *sorter) recount(sh *share) {
	now := sh.zone.VersionBytes()
	s.Env.Disk.ExpectVersions(s.versionBytes.Add(now - sh.versionBytes))
	sh.versionBytes = now
}
