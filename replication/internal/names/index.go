package names

import (
	"hash/maphash"

	"github.com/ramkeep/ramkeep/core"
)

// A table is at most four fifths full, and grows by half. So a name costs 10 to 15 bytes.
const (
	leastHomes = 64
	cellSize   = 8
)

var seed = maphash.MakeSeed()

// Hash returns a name's hash, which differs from process to process.
func Hash(name []byte) uint32 { return uint32(maphash.Bytes(seed, name)) }

// Index leads from the hashes of names to the IDs of their chunks. It holds no names: the
// caller looks at the chunk. Any number of goroutines may read at once. The zero value is
// empty, and one that is not must be closed.
//
// A cell has a hash and then an ID, or is 0. The cells are in ascending order, each at or
// after the home that its hash gives it, with no gap between. So a search that fails ends
// as soon as one that succeeds, and resizing is one pass that touches no chunk.
type Index struct {
	cells []uint64 // The last one stays 0.
	homes uint64
	count int
}

// Match is a chunk whose name has a given hash.
type Match uint64

// ID returns the chunk's.
func (m Match) ID() core.ChunkID { return core.ChunkID(uint32(m)) }

func cellOf(hash uint32, id core.ChunkID) uint64 { return uint64(hash)<<32 | uint64(id) }

func (x *Index) home(cell uint64) int { return int(cell >> 32 * x.homes >> 32) }

// search returns the place of the first cell that is not below a given one.
func (x *Index) search(cell uint64) int {
	i := x.home(cell)
	for x.cells[i]-1 < cell-1 { // An empty one wraps around.
		i++
	}
	return i
}

// Find returns the chunks with a hash, which are seldom more than one. They are valid until
// the index changes.
func (x *Index) Find(hash uint32) []Match {
	if x.count == 0 {
		return nil
	}
	first := x.search(cellOf(hash, 1))
	end := first
	for x.cells[end] != 0 && uint32(x.cells[end]>>32) == hash {
		end++
	}
	return asMatches(x.cells[first:end])
}

// Peek loads what Find would look at first. Calls in a row wait for memory side by side.
func (x *Index) Peek(hash uint32) uint64 {
	if x.count == 0 {
		return 0
	}
	return x.cells[x.home(cellOf(hash, 0))]
}

// Add adds a chunk. It fails only if the system has no more memory.
func (x *Index) Add(hash uint32, id core.ChunkID) error {
	if uint64(x.count)*5 >= x.homes*4 || x.cells[len(x.cells)-2] != 0 {
		if err := x.resize(max(x.homes+x.homes/2, leastHomes)); err != nil {
			return err
		}
	}
	cell := cellOf(hash, id)
	for i := x.search(cell); cell != 0; i++ {
		x.cells[i], cell = cell, x.cells[i]
	}
	x.count++
	return nil
}

// Remove removes a chunk that was added.
func (x *Index) Remove(hash uint32, id core.ChunkID) {
	i := x.search(cellOf(hash, id))
	for ; x.cells[i+1] != 0 && x.home(x.cells[i+1]) <= i; i++ {
		x.cells[i] = x.cells[i+1]
	}
	x.cells[i] = 0
	if x.count--; x.count == 0 {
		x.Close()
	} else if x.homes > leastHomes && uint64(x.count)*4 < x.homes {
		_ = x.resize(max(x.homes/2, leastHomes)) // It can stay as it is.
	}
}

// Fit shrinks a table that has lost many chunks at once.
func (x *Index) Fit() {
	if homes := snug(x.count); x.homes > homes+homes/3 {
		_ = x.resize(homes) // It can stay as it is.
	}
}

func snug(count int) uint64 { return max(uint64(count)*7/5, leastHomes) }

func (x *Index) resize(homes uint64) error {
	homes = min(homes, 1<<32)
	for tail := 16 + homes/256; ; tail *= 2 {
		cells, err := mapCells(int(homes + tail))
		if err != nil {
			return err
		}
		next := Index{cells: cells, homes: homes, count: x.count}
		if next.take(x.cells) {
			x.Close()
			*x = next
			return nil
		}
		next.Close()
	}
}

// take fills an empty table, and reports whether its end has stayed free.
func (x *Index) take(cells []uint64) bool {
	at := -1
	for _, cell := range cells {
		if cell == 0 {
			continue
		}
		if at = max(at+1, x.home(cell)); at >= len(x.cells)-2 {
			return false
		}
		x.cells[at] = cell
	}
	return true
}

// RAM returns the memory that the index takes.
func (x *Index) RAM() int64 { return int64(len(x.cells)) * cellSize }

// Close frees the memory, and leaves the index empty.
func (x *Index) Close() {
	unmapCells(x.cells)
	*x = Index{}
}
