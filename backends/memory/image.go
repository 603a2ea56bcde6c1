package memory

import (
	"bytes"
	"math/rand/v2"
	"slices"
)

const (
	sectorSize = 512
	pageBlocks = 16
)

// page is a run of blocks. A nil block is zeros.
type page [pageBlocks][]byte

// image is the content of a log. Blocks and pages are never changed, only replaced,
// so a copy shares them. Space that was never written takes no memory.
type image struct {
	blocks int
	pages  []*page
}

func (m *image) clone() image { return image{blocks: m.blocks, pages: slices.Clone(m.pages)} }

func (m *image) block(n int) []byte {
	if at := n / pageBlocks; at < len(m.pages) && m.pages[at] != nil {
		return m.pages[at][n%pageBlocks]
	}
	return nil
}

// edit returns a new copy of a block's page.
func (m *image) edit(n int) *page {
	at, edited := n/pageBlocks, new(page)
	for len(m.pages) <= at {
		m.pages = append(m.pages, nil)
	}
	if m.pages[at] != nil {
		*edited = *m.pages[at]
	}
	m.pages[at] = edited
	return edited
}

// change is a write of data at a block, or, without data, a resize to that block.
type change struct {
	block int
	data  []byte
}

func (m *image) apply(c change, blockSize int) {
	if c.data == nil {
		if m.blocks = c.block; c.block/pageBlocks < len(m.pages) {
			m.pages = slices.Delete(m.pages, c.block/pageBlocks+1, len(m.pages))
			clear(m.edit(c.block)[c.block%pageBlocks:])
		}
		return
	}
	var into *page
	for n, data := c.block, c.data; len(data) > 0 && n < m.blocks; n, data = n+1, data[blockSize:] {
		if into == nil || n%pageBlocks == 0 {
			into = m.edit(n)
		}
		into[n%pageBlocks] = data[:blockSize]
	}
}

// applySome applies all of a change, none of it, or some sectors of a write.
func (m *image) applySome(c change, blockSize int, random *rand.Rand) {
	sectors := len(c.data) / sectorSize
	var lands func(sector int) bool
	switch fate, at := random.IntN(8), random.IntN(max(sectors, 1)); {
	case fate < 3:
		m.apply(c, blockSize)
		return
	case fate < 5 || c.data == nil:
		return
	case fate == 5:
		lands = func(sector int) bool { return sector < at }
	case fate == 6:
		lands = func(sector int) bool { return sector != at }
	default:
		lands = func(int) bool { return random.IntN(2) == 0 }
	}

	torn := bytes.Clone(c.data)
	for sector := range sectors {
		if !lands(sector) {
			kept, old := torn[sector*sectorSize:][:sectorSize], m.block(c.block+sector*sectorSize/blockSize)
			if clear(kept); old != nil {
				copy(kept, old[sector*sectorSize%blockSize:])
			}
		}
	}
	m.apply(change{block: c.block, data: torn}, blockSize)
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
	s.current.apply(c, blockSize)
	s.pending = append(s.pending, c)
}

func (s *stored) sync(blockSize int) {
	for _, c := range s.pending {
		s.synced.apply(c, blockSize)
	}
	s.pending, s.durable = nil, true
}

func (s *stored) clone() *stored {
	return &stored{current: s.current.clone(), synced: s.synced.clone(), pending: slices.Clone(s.pending), durable: s.durable}
}

// afterPowerLoss returns what is left of the log, or nil.
func (s *stored) afterPowerLoss(blockSize int, random *rand.Rand) *stored {
	if !s.durable && random.IntN(2) == 0 {
		return nil
	}
	left := s.synced.clone()
	for _, c := range s.pending {
		left.applySome(c, blockSize, random)
	}
	return &stored{current: left, synced: left.clone(), durable: true}
}
