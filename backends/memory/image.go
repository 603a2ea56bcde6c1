package memory

import (
	"bytes"
	"math/rand/v2"
	"slices"
)

const sectorSize = 512

// image is the content of a log. A block is never changed, only replaced, so
// copies share their blocks. A nil block is zeros.
type image [][]byte

// change is a write of data at a block, or, without data, a resize to that block.
type change struct {
	block int
	data  []byte
}

func (m image) apply(c change, blockSize int) image {
	if c.data == nil {
		if c.block < len(m) {
			return slices.Delete(m, c.block, len(m))
		}
		return append(m, make(image, c.block-len(m))...)
	}
	for i := 0; i*blockSize < len(c.data) && c.block+i < len(m); i++ {
		m[c.block+i] = c.data[i*blockSize : (i+1)*blockSize]
	}
	return m
}

// applySome applies all of a change, none of it, or some sectors of a write.
func (m image) applySome(c change, blockSize int, random *rand.Rand) image {
	sectors := len(c.data) / sectorSize
	var lands func(sector int) bool
	switch fate, at := random.IntN(8), random.IntN(max(sectors, 1)); {
	case fate < 3:
		return m.apply(c, blockSize)
	case fate < 5 || c.data == nil:
		return m
	case fate == 5:
		lands = func(sector int) bool { return sector < at }
	case fate == 6:
		lands = func(sector int) bool { return sector != at }
	default:
		lands = func(int) bool { return random.IntN(2) == 0 }
	}

	torn := bytes.Clone(c.data)
	for sector := range sectors {
		if block := c.block + sector*sectorSize/blockSize; block < len(m) && !lands(sector) {
			kept := torn[sector*sectorSize:][:sectorSize]
			if clear(kept); m[block] != nil {
				copy(kept, m[block][sector*sectorSize%blockSize:])
			}
		}
	}
	return m.apply(change{block: c.block, data: torn}, blockSize)
}

// stored is a log as the device has it.
type stored struct {
	current image
	// synced and then pending give current.
	synced  image
	pending []change
	// durable says that the log's creation has been synced.
	durable bool
	open    bool
}

func (s *stored) change(c change, blockSize int) {
	s.current = s.current.apply(c, blockSize)
	s.pending = append(s.pending, c)
}

func (s *stored) sync(blockSize int) {
	for _, c := range s.pending {
		s.synced = s.synced.apply(c, blockSize)
	}
	s.pending, s.durable = nil, true
}

func (s *stored) clone() *stored {
	return &stored{current: slices.Clone(s.current), synced: slices.Clone(s.synced), pending: slices.Clone(s.pending), durable: s.durable}
}

// afterPowerLoss returns what is left of the log, or nil.
func (s *stored) afterPowerLoss(blockSize int, random *rand.Rand) *stored {
	if !s.durable && random.IntN(2) == 0 {
		return nil
	}
	left := slices.Clone(s.synced)
	for _, c := range s.pending {
		left = left.applySome(c, blockSize, random)
	}
	return &stored{current: left, synced: slices.Clone(left), durable: true}
}
