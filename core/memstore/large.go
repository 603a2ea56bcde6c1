package memstore

import "github.com/ramkeep/ramkeep/core/bulk"

// LargeValue is the length from which [Store.Put] keeps a value in a [Block] of its own.
// Rounding it up to pages wastes little, and compaction never has to move it.
const LargeValue = 512 << 10

// largeValues numbers the Blocks that a Store holds.
type largeValues struct {
	allocPages allocFunc
	blocks     []*Block // Nil where vacant.
	vacant     []uint64
	resident   int64
}

// add copies a value to a new Block.
func (l *largeValues) add(value []byte) (index uint64, err error) {
	b, err := newBlock(l.allocPages, len(value))
	if err != nil {
		return 0, err
	}
	defer b.Release()
	bulk.Copy(b.value, value)
	return l.hold(b), nil
}

func (l *largeValues) hold(b *Block) (index uint64) {
	b.Retain()
	l.resident += int64(cap(b.value))
	if last := len(l.vacant) - 1; last >= 0 {
		index, l.vacant = l.vacant[last], l.vacant[:last]
		l.blocks[index] = b
		return index
	}
	l.blocks = append(l.blocks, b)
	return uint64(len(l.blocks) - 1)
}

// overwrite replaces a value if nobody else holds its Block, and if the new value fits
// and leaves no greater share of the Block unused than the heap would put up with.
func (l *largeValues) overwrite(index uint64, value []byte) bool {
	b := l.blocks[index]
	unused := cap(b.value) - len(value)
	if b.holders.Load() > 1 || unused < 0 || unused > len(value)/livePerGarbage {
		return false
	}
	b.value = b.value[:len(value)]
	bulk.Copy(b.value, value)
	return true
}

func (l *largeValues) remove(index uint64) {
	b := l.blocks[index]
	l.resident -= int64(cap(b.value))
	l.blocks[index] = nil
	l.vacant = append(l.vacant, index)
	b.Release()
}

func (l *largeValues) close() {
	for _, b := range l.blocks {
		if b != nil {
			b.Release()
		}
	}
}
