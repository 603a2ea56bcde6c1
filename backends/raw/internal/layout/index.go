package layout

import (
	"bytes"
	"io"
	"maps"
	"slices"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
)

// Image is what a store lies on: the part of [core.Log] that it needs, with the
// same contract.
type Image interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
	Size() int64
}

// Index is the index as it is stored, cached in RAM. It is not safe for
// concurrent use.
type Index struct {
	header Header
	image  Image
	root   root
	// blocks is one copy: the root's block, then the pages.
	blocks  []byte
	digests []uint64
	slots   map[string][]uint32
	free    []uint32 // The last is taken first.
	// dirty has the numbers of the pages that changed since the last update.
	dirty map[int64]bool
	// behind has those that the last update changed, which the other pair lacks.
	behind []int64
}

// Update is a change of the index that survives a power loss whole or not at all.
type Update struct {
	// Removed logs are dropped first, so their names can be in Logs too.
	Removed []string
	// Logs are new or changed. With them, the index must have room for all logs.
	Logs map[string]extent.Chain
	// AfterData says that the image has unsynced writes, which must be durable first.
	AfterData bool
}

// EntriesFor returns the number of entries that a log takes.
func EntriesFor(c extent.Chain) int { return max(len(c), 1) }

// Commit makes an update durable. After an error the index must not be used.
//
// It overwrites both copies of one pair, while the other pair has the last update
// whole and durable. So they share a sync, and an update costs two, as on a
// journaling file system: one for its data, and one for the index.
func (x *Index) Commit(u Update) error {
	oldPages := x.root.pages
	x.apply(u)
	if grown := x.root.pages > oldPages; grown {
		// No root counts these pages yet. Storing them ahead means that a page which
		// a root does count has sound entries, unless it was damaged.
		for _, p := range places {
			if err := x.write(p, 1+oldPages, 1+x.root.pages); err != nil {
				return err
			}
		}
		u.AfterData = true
	}
	if u.AfterData {
		if err := x.image.Sync(); err != nil {
			return err
		}
	}
	if len(x.dirty) == 0 {
		return nil
	}

	pair := int(x.root.sequence % 2)
	blocks := x.sealRoot()
	for side := range 2 {
		if err := x.writeBlocks(place{pair, side}, blocks); err != nil {
			return err
		}
	}
	return x.image.Sync()
}

func (x *Index) apply(u Update) {
	// Slots are freed before any is taken, since the index may be full.
	for _, name := range u.Removed {
		x.trim(name, 0)
		delete(x.slots, name)
	}
	names := slices.Sorted(maps.Keys(u.Logs))
	for _, name := range names {
		x.trim(name, EntriesFor(u.Logs[name]))
	}
	for _, name := range names {
		x.store(name, u.Logs[name])
	}
}

func (x *Index) trim(name string, keep int) {
	if slots := x.slots[name]; len(slots) > keep {
		for _, slot := range slots[keep:] {
			x.put(slot, entry{kind: kindFree})
			x.free = append(x.free, slot)
		}
		x.slots[name] = slots[:keep]
	}
}

func (x *Index) store(name string, chain extent.Chain) {
	slots := x.slots[name]
	for len(slots) < EntriesFor(chain) {
		if len(x.free) == 0 {
			x.addPage()
		}
		last := len(x.free) - 1
		slots, x.free = append(slots, x.free[last]), x.free[:last]
	}
	x.slots[name] = slots
	for i, slot := range slots {
		e := entry{kind: kindLater, next: noSlot}
		if i == 0 {
			e.kind, e.name = kindFirst, name
		}
		if i+1 < len(slots) {
			e.next = slots[i+1]
		}
		if i < len(chain) {
			e.extent = chain[i]
		}
		x.put(slot, e)
	}
}

func (x *Index) addPage() {
	first := x.slotCount()
	x.root.pages++
	x.digests = append(x.digests, 0)
	size := int((1 + x.root.pages) * x.header.BlockSize)
	if size > cap(x.blocks) {
		x.blocks = append(contract.AlignedBuffer(2 * size)[:0], x.blocks...)
	}
	x.blocks = x.blocks[:size]
	for slot := x.slotCount(); slot > first; slot-- {
		x.put(slot-1, entry{kind: kindFree})
		x.free = append(x.free, slot-1)
	}
}

func (x *Index) slotCount() uint32 { return uint32(x.root.pages * x.header.BlockSize / recordSize) }

func (x *Index) record(slot uint32) []byte {
	return x.blocks[x.header.BlockSize+int64(slot)*recordSize:][:recordSize]
}

func (x *Index) page(n int64) []byte { return x.blocks[(1+n)*x.header.BlockSize:][:x.header.BlockSize] }

func (x *Index) put(slot uint32, e entry) {
	if record := e.encode(slot); !bytes.Equal(record[:], x.record(slot)) {
		copy(x.record(slot), record[:])
		x.dirty[int64(slot)*recordSize/x.header.BlockSize] = true
	}
}

// sealRoot ends an update, and returns in order the blocks that its pair lacks:
// those of this update and of the last.
func (x *Index) sealRoot() []int64 {
	changed := slices.Collect(maps.Keys(x.dirty))
	for _, n := range changed {
		digest := pageDigest(x.page(n))
		x.root.digest += digest - x.digests[n]
		x.digests[n] = digest
	}
	x.root.sequence++
	x.root.encode(x.blocks)

	blocks := []int64{0}
	for _, n := range slices.Concat(changed, x.behind) {
		blocks = append(blocks, 1+n)
	}
	slices.Sort(blocks)
	x.behind = changed
	clear(x.dirty)
	return slices.Compact(blocks)
}

// writeBlocks writes neighbours together, with the few clean blocks between them.
func (x *Index) writeBlocks(p place, blocks []int64) error {
	const bridge = 8
	for len(blocks) > 0 {
		n := 1
		for n < len(blocks) && blocks[n]-blocks[n-1] <= bridge {
			n++
		}
		if err := x.write(p, blocks[0], blocks[n-1]+1); err != nil {
			return err
		}
		blocks = blocks[n:]
	}
	return nil
}

func (x *Index) write(p place, from, to int64) error {
	size := x.header.BlockSize
	_, err := x.image.WriteAt(x.blocks[from*size:to*size], x.header.indexOffset(p)+from*size)
	return err
}
