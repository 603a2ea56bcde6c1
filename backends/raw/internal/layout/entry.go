package layout

import (
	"bytes"
	"crypto/sha256"
	"math"

	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/core"
)

// kind is never 0, and a free slot has a checksum too: zeros are damage, and
// cannot pass for the absence of a log.
type kind byte

const (
	kindFree kind = 1 + iota
	kindFirst
	kindLater

	noSlot = math.MaxUint32
)

// entry describes an extent, and leads to the next of its log:
//
//	| kind 1 | zero 1 | next 4 | start 6 | blocks 6 | written 6 | zeros 4 | name 32 | checksum 4 |
//
// A log's first entry has its name, padded with zeros. It is the only entry of an
// empty log, and then has no blocks.
type entry struct {
	kind   kind
	next   uint32
	extent extent.Extent // Without its Offset.
	name   string
}

func (e entry) encode(slot uint32) (record [recordSize]byte) {
	record[0] = byte(e.kind)
	le.PutUint32(record[2:], e.next)
	for i, n := range []int64{e.extent.Start, e.extent.Blocks, e.extent.Written} {
		le.PutUint64(record[6+6*i:], uint64(n)) // The next one overwrites its top two bytes.
	}
	copy(record[28:28+core.MaxLogName], e.name)
	seal(record[:], slot)
	return record
}

func parseEntry(record []byte) entry {
	uint48 := func(at int) int64 { return int64(le.Uint64(record[at:]) & (1<<48 - 1)) }
	return entry{
		kind:   kind(record[0]),
		next:   le.Uint32(record[2:]),
		extent: extent.Extent{Run: extent.Run{Start: uint48(6), Blocks: uint48(12)}, Written: uint48(18)},
		name:   string(bytes.TrimRight(record[28:28+core.MaxLogName], "\x00")),
	}
}

const rootMagic = "RKEEPIDX"

// root says which pages make up a copy of the index:
//
//	| magic 8 | sequence 8 | digest 8 | pages 4 | zeros 32 | checksum 4 |
//
// A copy is whole if its pages have the root's digest. After a torn update every
// entry is sound, but some are new and some old.
type root struct {
	// sequence counts the updates.
	sequence uint64
	// digest is the sum of the pages' digests.
	digest uint64
	pages  int64
}

func (r root) encode(record []byte) {
	copy(record, rootMagic)
	le.PutUint64(record[8:], r.sequence)
	le.PutUint64(record[16:], r.digest)
	le.PutUint32(record[24:], uint32(r.pages))
	seal(record, 0)
}

func parseRoot(record []byte) (r root, ok bool) {
	r = root{sequence: le.Uint64(record[8:]), digest: le.Uint64(record[16:]), pages: int64(le.Uint32(record[24:]))}
	return r, string(record[:8]) == rootMagic && sealed(record, 0)
}

// pageDigest is no CRC, because the CRC of records that end in their own CRCs
// does not depend on what they say.
func pageDigest(page []byte) uint64 {
	sum := sha256.Sum256(page)
	return le.Uint64(sum[:])
}
