// Package layout is the only code that knows the bytes of a raw store:
//
//	| header | index A | index B | data ......... | index A | index B | header |
//	 1 block                                                            64 KiB
//
// Updates go to the pairs A and B in turn, so a torn update and damage at one end
// together still leave a whole copy of the last finished one.
//
// Each copy of the index is a root block and then pages, a block each, of
// entries. Headers, roots and entries are records of 64 bytes, so no torn write
// splits one. Numbers are little-endian, and checksums are CRC32C.
package layout

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
)

const (
	// Version is the format that this release writes, and the newest it reads.
	Version = 1
	// MinSize is the size of the smallest store.
	MinSize = 1 << 20
	// MinBlockSize lets a store move between disks with 512-byte and 4 KiB sectors.
	MinBlockSize = 4096
	// Grain divides the size of a store. Reads of this size suit every device, so
	// the headers can be found before the block size is known.
	Grain = contract.MaxBlockSize

	recordSize = 64
	// bytesPerEntry gives the four copies of the index 1.6% of a store, until they
	// have maxEntries.
	bytesPerEntry = 16 << 10
	maxEntries    = 1 << 22

	// HeaderMagic starts a header.
	HeaderMagic = "RKEEPRAW"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// seal ends a record with the checksum of its other bytes. The salt is an entry's
// slot, so that an entry in the wrong place is damage.
func seal(record []byte, salt uint32) { le.PutUint32(record[recordSize-4:], checksum(record, salt)) }

func sealed(record []byte, salt uint32) bool {
	return le.Uint32(record[recordSize-4:]) == checksum(record, salt)
}

func checksum(record []byte, salt uint32) uint32 {
	return crc32.Checksum(record[:recordSize-4], castagnoli) ^ salt
}

// Header is the geometry of a store, which never changes:
//
//	| magic 8 | version 4 | block size 4 | size 8 | pages 4 | zeros 32 | checksum 4 |
//
// Magic, version and checksum keep their places in all versions, so that any
// release can tell a newer format from damage.
type Header struct {
	BlockSize int64
	// Size is the store's size in bytes.
	Size int64
	// Pages is the most pages that the index can have.
	Pages int64
}

// NewHeader lays out a store on a device of the given size.
func NewHeader(size int64, blockSize int) (Header, error) {
	if size < MinSize {
		return Header{}, fmt.Errorf("%d bytes are too few for a store: want at least 1 MiB", size)
	}
	h := Header{BlockSize: int64(max(blockSize, MinBlockSize)), Size: size &^ (Grain - 1)}
	if blockSize < contract.MinBlockSize || blockSize > contract.MaxBlockSize || blockSize&(blockSize-1) != 0 {
		return Header{}, fmt.Errorf("a block size of %d bytes is impossible: want a power of two from 512 to 65536", blockSize)
	}
	h.Pages = (min(h.Size/bytesPerEntry, maxEntries)*recordSize + h.BlockSize - 1) / h.BlockSize
	return h, nil
}

// Entries returns the most entries that the index can have.
func (h Header) Entries() int { return int(h.Pages * h.BlockSize / recordSize) }

// Data returns the blocks that logs can have.
func (h Header) Data() extent.Run {
	first := 1 + 2*(1+h.Pages)
	return extent.Run{Start: first, Blocks: h.indexOffset(place{side: 1})/h.BlockSize - first}
}

func (h Header) offset(side int) int64 { return int64(side) * (h.Size - Grain) }

// place names a copy of the index: its pair, and its end of the store.
type place struct{ pair, side int }

// places has each copy beside its twin.
var places = [4]place{{0, 0}, {0, 1}, {1, 0}, {1, 1}}

func (p place) twin() place { return place{p.pair, 1 - p.side} }

func (h Header) indexOffset(p place) int64 {
	first, size := h.BlockSize, (1+h.Pages)*h.BlockSize
	if p.side == 1 {
		first = h.offset(1) - 2*size
	}
	return first + int64(p.pair)*size
}

// block returns the header as it is stored.
func (h Header) block() []byte {
	block := contract.AlignedBuffer(int(h.BlockSize))
	copy(block, HeaderMagic)
	le.PutUint32(block[8:], Version)
	le.PutUint32(block[12:], uint32(h.BlockSize))
	le.PutUint64(block[16:], uint64(h.Size))
	le.PutUint32(block[24:], uint32(h.Pages))
	seal(block, 0)
	return block
}

// parseHeader fails only for a newer format. Anything else that it cannot use
// is no header.
func parseHeader(record []byte) (h Header, ok bool, err error) {
	if string(record[:8]) != HeaderMagic || !sealed(record, 0) {
		return Header{}, false, nil
	}
	version := le.Uint32(record[8:])
	if version > Version {
		return Header{}, false, fmt.Errorf("the store has raw format version %d, but this release reads only up to version %d: upgrade ramkeep",
			version, Version)
	}
	h = Header{BlockSize: int64(le.Uint32(record[12:])), Size: int64(le.Uint64(record[16:])), Pages: int64(le.Uint32(record[24:]))}
	ok = version == Version &&
		h.BlockSize >= MinBlockSize && h.BlockSize <= contract.MaxBlockSize && h.BlockSize&(h.BlockSize-1) == 0 &&
		h.Size >= MinSize && h.Size%Grain == 0 &&
		h.Pages > 0 && h.Entries() <= maxEntries && h.Data().Blocks > 0
	return h, ok, nil
}
