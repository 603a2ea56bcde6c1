package bench

import (
	"encoding/binary"
	"math/bits"

	"github.com/ramkeep/ramkeep/core"
)

const (
	creator core.NodeID = 1
	// chunkOverhead is what a master counts for each chunk when it fills a zone.
	chunkOverhead = 8
)

// layout deals the chunks, which are numbered from 0, out to zones in order.
type layout struct {
	Spec
	perZone int64
}

func newLayout(spec Spec, zoneSize int64) layout {
	return layout{Spec: spec, perZone: max(zoneSize/int64(spec.Size+chunkOverhead), 1)}
}

func (l layout) zones() int64 { return (l.Chunks + l.perZone - 1) / l.perZone }

func (l layout) bounds(zone int64) (first, end int64) {
	return zone * l.perZone, min((zone+1)*l.perZone, l.Chunks)
}

func (l layout) zoneOf(chunk int64) int64 { return chunk / l.perZone }

// span is the chunks from first up to end, all in one zone.
type span struct{ zone, first, end int64 }

// batchFrom returns the batch that starts at a chunk. Its zone's end cuts it short.
func (l layout) batchFrom(first int64) span {
	zone := l.zoneOf(first)
	_, end := l.bounds(zone)
	return span{zone: zone, first: first, end: min(first+int64(l.Batch), end)}
}

// startAround returns where the batch of a picked chunk starts: at the chunk, or
// before it if the zone has too few that follow.
func (l layout) startAround(chunk int64) int64 {
	first, end := l.bounds(l.zoneOf(chunk))
	if chunk+int64(l.Batch) <= end {
		return chunk
	}
	return max(chunk+1-int64(l.Batch), first)
}

func (layout) zoneID(zone int64) core.ZoneID { return core.NewZoneID(creator, uint32(zone+1)) }

func chunkID(chunk int64) core.ChunkID { return core.NewChunkID(creator, core.LocalID(chunk+1)) }

// fill computes a revision of a chunk's value: bytes that do not compress and
// that differ from chunk to chunk, yet need not be kept to be compared. The
// generators of math/rand are too slow to seed for each chunk.
func fill(value []byte, chunk int64, revision uint32) {
	const step = 0x9e3779b97f4a7c15
	state := scramble(scramble(uint64(chunk)+step) + uint64(revision))
	for ; len(value) >= 8; value = value[8:] {
		state += step
		binary.LittleEndian.PutUint64(value, scramble(state))
	}
	if len(value) > 0 {
		var last [8]byte
		binary.LittleEndian.PutUint64(last[:], scramble(state+step))
		copy(value, last[:])
	}
}

func scramble(x uint64) uint64 {
	high, low := bits.Mul64(x, x^0xd1342543de82ef95)
	return high ^ low
}
