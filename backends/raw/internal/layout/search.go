package layout

import (
	"math/bits"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
)

// roundBits is how many significant bits a whole number of MiB may have to count
// as round. That is any up to 1 GiB, and whole GiB up to 1 TiB, for 512 reads each
// time that the size doubles. Trying every grain would take hours on a disk.
const roundBits = 10

// EarlierHeaders returns the offsets of the headers that lie where the image
// would have ended at a smaller, round size, the last first. That is where the
// second header of an enlarged store is.
func EarlierHeaders(image Image, alignment int) (offsets []int64) {
	block := contract.AlignedBuffer(max(alignment, MinBlockSize))
	for size := roundBelow(image.Size() &^ (Grain - 1)); size >= MinSize; size = roundBelow(size) {
		if _, err := image.ReadAt(block, size-Grain); err != nil {
			continue // A bad sector in the data must not end the search.
		}
		if h, ok, newer := parseHeader(block); newer != nil || ok && h.Size <= size {
			offsets = append(offsets, size-Grain)
		}
	}
	return offsets
}

func roundBelow(size int64) int64 {
	if size <= 0 {
		return 0
	}
	step := max(int64(1)<<max(bits.Len64(uint64(size-1))-roundBits, 0), MinSize)
	return (size - 1) &^ (step - 1)
}
