package core

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// MaxChunkSize is the length of the longest value that a chunk can hold.
const MaxChunkSize = 1 << 30

// NodeID names a node within its cluster.
type NodeID uint16

// LocalID numbers a chunk among those of its creator. It has 48 bits.
type LocalID uint64

const localBits = 48

// MaxLocalID is the highest local ID.
const MaxLocalID LocalID = 1<<localBits - 1

// ChunkID names a chunk for all its life, wherever it moves: the node that
// created it in the top 16 bits, then its local ID.
type ChunkID uint64

// NewChunkID joins a creator and the low 48 bits of a local ID.
func NewChunkID(creator NodeID, local LocalID) ChunkID {
	return ChunkID(creator)<<localBits | ChunkID(local&MaxLocalID)
}

// ParseChunkID reads the 16 hex digits that [ChunkID.String] writes.
func ParseChunkID(text string) (ChunkID, error) {
	var id ChunkID
	err := id.UnmarshalText([]byte(text))
	return id, err
}

// Creator returns the node that created the chunk.
func (id ChunkID) Creator() NodeID { return NodeID(id >> localBits) }

// Local returns the chunk's number among those of its creator.
func (id ChunkID) Local() LocalID { return LocalID(id) & MaxLocalID }

// String returns the ID as 16 hex digits.
func (id ChunkID) String() string { return string(appendID(nil, uint64(id))) }

// AppendText appends the ID as 16 hex digits. It never fails.
func (id ChunkID) AppendText(dst []byte) ([]byte, error) { return appendID(dst, uint64(id)), nil }

// MarshalText returns the ID as 16 hex digits. It never fails.
func (id ChunkID) MarshalText() ([]byte, error) { return id.AppendText(nil) }

// UnmarshalText reads exactly 16 hex digits, in either case.
func (id *ChunkID) UnmarshalText(text []byte) error { return parseID((*uint64)(id), "chunk", text) }

// ZoneID names a backup zone: the node that created it in the top 16 bits,
// then its number among that node's zones.
type ZoneID uint64

// NewZoneID joins a creator and a zone number.
func NewZoneID(creator NodeID, number uint32) ZoneID {
	return ZoneID(creator)<<localBits | ZoneID(number)
}

// Creator returns the node that created the zone.
func (id ZoneID) Creator() NodeID { return NodeID(id >> localBits) }

// Number returns the zone's number among those of its creator.
func (id ZoneID) Number() uint32 { return uint32(id) }

// String returns the ID as 16 hex digits.
func (id ZoneID) String() string { return string(appendID(nil, uint64(id))) }

// MarshalText returns the ID as 16 hex digits. It never fails.
func (id ZoneID) MarshalText() ([]byte, error) { return appendID(nil, uint64(id)), nil }

// UnmarshalText reads exactly 16 hex digits, in either case.
func (id *ZoneID) UnmarshalText(text []byte) error { return parseID((*uint64)(id), "zone", text) }

func parseID(id *uint64, of string, text []byte) error {
	var raw [8]byte
	if len(text) == hex.EncodedLen(len(raw)) {
		if _, err := hex.Decode(raw[:], text); err == nil {
			*id = binary.BigEndian.Uint64(raw[:])
			return nil
		}
	}
	const longestQuote = 40
	return fmt.Errorf("invalid %s ID %q: want 16 hex digits", of, string(text[:min(len(text), longestQuote)]))
}

func appendID(dst []byte, id uint64) []byte {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], id)
	return hex.AppendEncode(dst, raw[:])
}

// Range is the chunk IDs from First to Last.
type Range struct {
	First ChunkID `json:"first"`
	Last  ChunkID `json:"last"`
}

// Contains reports whether an ID is in the range.
func (r Range) Contains(id ChunkID) bool { return r.First <= id && id <= r.Last }

// String returns both ends, joined by a hyphen.
func (r Range) String() string { return r.First.String() + "-" + r.Last.String() }
