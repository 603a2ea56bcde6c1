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

func (layout) zoneID(zone int64) core.ZoneID { return core.NewZoneID(creator, uint32(zone+1)) }

func chunkID(chunk int64) core.ChunkID { return core.NewChunkID(creator, core.LocalID(chunk+1)) }

// fill computes a revision of a chunk's value: bytes that do not compress and
// that differ from chunk to chunk, yet need not be kept to be compared. The
// generators of math/rand are too slow to seed for each chunk.
func fill(value []byte, chunk int64, revision uint64) {
	const step = 0x9e3779b97f4a7c15
	state := scramble(scramble(uint64(chunk)+step) + revision)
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
