package master

import (
	"errors"
	"fmt"
	"math"
	"sort"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
)

// chunkOverhead is counted for each chunk, so that tiny ones fill a zone too.
const chunkOverhead = 8

var errIDsUsedUp = errors.New("this node has used up its chunk IDs or zone numbers")

// zone is a backup zone on its master. It has the chunks of one range of IDs. An
// ID never moves to another zone, so a chunk's writes are ordered by one log.
type zone struct {
	id     core.ZoneID
	chunks *memstore.Store
	// The IDs from first up to end have been handed out.
	first, end core.ChunkID
	// unused is an ID that is at or below the zone's lowest free one.
	unused core.ChunkID
	// offered says that the zone is in zones.refill.
	offered bool
	// damage is why the zone could not be recovered, or nil. It then has no chunks.
	damage error
}

func newZone(id core.ZoneID, first core.ChunkID) *zone {
	return &zone{id: id, chunks: memstore.New(), first: first, end: first, unused: first}
}

func (z *zone) hasFreedID() bool { return z.damage == nil && z.chunks.Len() < int(z.end-z.first) }

// zones assigns chunks to a master's zones.
type zones struct {
	creator core.NodeID
	size    int64
	list    []*zone // In order of ID. Only the last one's range grows.
	// refill has the zones that may have both a freed ID and room.
	refill []*zone
	// anyDamaged spares check its look-ups.
	anyDamaged bool
}

// index returns the place in list of the zone whose range has an ID, or -1.
func (t *zones) index(id core.ChunkID) int {
	return sort.Search(len(t.list), func(i int) bool { return t.list[i].first > id }) - 1
}

// of returns the zone whose range has an ID, or nil.
func (t *zones) of(id core.ChunkID) *zone {
	if i := t.index(id); i >= 0 {
		return t.list[i]
	}
	return nil
}

// check fails if one of the chunks is in a damaged zone, where nobody can say
// whether it exists.
func (t *zones) check(ids []core.ChunkID) error {
	if !t.anyDamaged {
		return nil
	}
	for _, id := range ids {
		if z := t.of(id); z != nil && z.damage != nil && id < z.end {
			return fmt.Errorf("chunk %v is unavailable: %w", id, z.damage)
		}
	}
	return nil
}

func (t *zones) get(id core.ChunkID) ([]byte, bool) {
	if z := t.of(id); z != nil {
		return z.chunks.Get(id)
	}
	return nil, false
}

// fits reports whether a zone has room for a new chunk. An empty one always has.
func (t *zones) fits(z *zone, length int) bool {
	count := int64(z.chunks.Len())
	return count == 0 || z.chunks.Bytes()+(count+1)*chunkOverhead+int64(length) <= t.size
}

// assign picks the zone and ID for a new chunk: a freed ID if its zone has room,
// else the next of the last zone. It returns no zone if a new one is needed.
func (t *zones) assign(length int) (*zone, core.ChunkID) {
	for len(t.refill) > 0 {
		z := t.refill[len(t.refill)-1]
		if z.hasFreedID() {
			if t.fits(z, length) {
				z.unused, _ = z.chunks.NextFree(z.unused)
				return z, z.unused
			}
			if int64(length) > t.size/64 {
				break // Smaller chunks may still fill it.
			}
		}
		z.offered, t.refill = false, t.refill[:len(t.refill)-1]
	}
	if len(t.list) > 0 {
		if z := t.list[len(t.list)-1]; z.damage == nil && t.fits(z, length) && z.end.Local() < core.MaxLocalID {
			z.end++
			return z, z.end - 1
		}
	}
	return nil, 0
}

// grow adds a zone whose range starts where the last one's ends.
func (t *zones) grow() (*zone, error) {
	number, first := uint32(1), core.NewChunkID(t.creator, 1)
	if len(t.list) > 0 {
		last := t.list[len(t.list)-1]
		if last.id.Number() == math.MaxUint32 || last.end.Local() == core.MaxLocalID {
			return nil, errIDsUsedUp
		}
		number, first = last.id.Number()+1, last.end
	}
	z := newZone(core.NewZoneID(t.creator, number), first)
	t.list = append(t.list, z)
	return z, nil
}

// freed notes that an ID is not in use.
func (t *zones) freed(z *zone, id core.ChunkID) {
	z.unused = min(z.unused, id)
	t.offer(z)
}

// offer notes that a zone may have gained room.
func (t *zones) offer(z *zone) {
	if !z.offered && z.hasFreedID() {
		z.offered, t.refill = true, append(t.refill, z)
	}
}

func (t *zones) close() {
	for _, z := range t.list {
		z.chunks.Close()
	}
	t.list, t.refill = nil, nil
}
