package memstore

import (
	"os"
	"slices"

	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

// minLargeValue is the length from which a value gets a mapping of its own.
// Rounding it up to pages wastes under 1%, and compaction never has to move it.
const minLargeValue = 512 << 10

// largeValues numbers the values that have their own mapping.
type largeValues struct {
	mapMemory mapFunc
	values    [][]byte // A value's capacity is its mapping. Nil where vacant.
	vacant    []uint64
	resident  int64
}

func (l *largeValues) add(value []byte) (index uint64, err error) {
	mem, err := l.mapMemory(roundUp(len(value), os.Getpagesize()))
	if err != nil {
		return 0, err
	}
	offheap.PreferHugePages(mem)
	l.resident += int64(len(mem))
	mem = mem[:copy(mem, value)]

	if last := len(l.vacant) - 1; last >= 0 {
		index, l.vacant = l.vacant[last], l.vacant[:last]
		l.values[index] = mem
		return index, nil
	}
	l.values = append(l.values, mem)
	return uint64(len(l.values) - 1), nil
}

func (l *largeValues) get(index uint64) []byte { return slices.Clip(l.values[index]) }

// overwrite replaces a value if the new one fits its mapping, and leaves no
// greater share of it unused than the heap would put up with.
func (l *largeValues) overwrite(index uint64, value []byte) bool {
	mem := l.mapping(index)
	if unused := len(mem) - len(value); unused < 0 || unused > len(value)/livePerGarbage {
		return false
	}
	l.values[index] = mem[:copy(mem, value)]
	return true
}

func (l *largeValues) remove(index uint64) {
	mem := l.mapping(index)
	offheap.Unmap(mem)
	l.resident -= int64(len(mem))
	l.values[index] = nil
	l.vacant = append(l.vacant, index)
}

func (l *largeValues) mapping(index uint64) []byte {
	value := l.values[index]
	return value[:cap(value)]
}

func (l *largeValues) close() {
	for index, value := range l.values {
		if value != nil {
			offheap.Unmap(l.mapping(uint64(index)))
		}
	}
}
