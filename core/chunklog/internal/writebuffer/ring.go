// Package writebuffer is the ring in which the writes of all zones wait to be
// sorted. Many goroutines add records, and one takes them.
//
// A record is contiguous. One that would cross the ring's end starts over at its
// beginning, after a filler.
//
//	| zone: 8 | body length: 4 | kind: 4 | body | padding to 16 bytes |
package writebuffer

import (
	"context"
	"encoding/binary"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
)

const (
	headerSize = 16
	// warm is how far into its memory a ring that keeps being emptied goes.
	warm = 1 << 20
)

// Kind says what a record's body is.
type Kind uint32

// The kinds of record.
const (
	filler Kind = iota
	// Ops is whole operations, as package batch encodes them.
	Ops
	// Part is one part of a chained chunk, likewise.
	Part
)

// Record is what one Add added.
type Record struct {
	Kind Kind
	Body []byte
}

// Ring is a write buffer. A position counts the bytes that ever entered it, or were skipped.
type Ring struct {
	buffer disk.Buffer
	memory []byte
	bell   wake.Bell
	watch  *stall.Watch
	// interval is how long records may wait before they are due to be taken.
	interval time.Duration

	mu       sync.Mutex
	head     uint64 // End of the newest record.
	taken    uint64 // End of what Take has returned.
	tail     uint64 // End of what has been released.
	at       int    // head's place in memory.
	released wake.Event
	untaken  *stall.Work // Set while records wait to be taken.
	stalls   int64
	err      error
}

// New returns a ring that rings a bell when a first record waits to be taken, and
// again when the ring becomes half full. It tells the watch of writers that wait
// for room, and of records that are not taken within interval.
func New(size int64, bell wake.Bell, watch *stall.Watch, interval time.Duration) (*Ring, error) {
	r := &Ring{bell: bell, watch: watch, interval: interval}
	var err error
	if r.memory, err = r.buffer.Bytes(size &^ (headerSize - 1)); err != nil {
		return nil, err
	}
	return r, nil
}

// MaxBody returns the length of the longest body that a ring of a size takes.
// A quarter ensures that a writer waits only for a ring that is over half full.
func MaxBody(size int64) int64 { return size/4 - 2*headerSize }

// Add appends a record whose body is prefix and then data, and returns the
// position of its end. It waits while the ring is full.
func (r *Ring) Add(ctx context.Context, zone core.ZoneID, kind Kind, prefix, data []byte) (uint64, error) {
	length := len(prefix) + len(data)
	size := recordSize(length)

	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.awaitRoom(ctx, size); err != nil {
		return 0, err
	}
	if r.head == r.tail && r.at >= warm { // The rest stays out of the cache, or even out of RAM.
		r.head += uint64(len(r.memory) - r.at)
		r.taken, r.tail, r.at = r.head, r.head, 0
	}
	before := r.head - r.taken
	if skip := r.skip(size); skip > 0 {
		r.put(0, filler, skip-headerSize)
	}
	body := r.put(zone, kind, length)
	copy(body[copy(body, prefix):], data)

	if before == 0 {
		r.untaken = r.watch.BeginFlushWait("a flush of the write buffer", r.interval)
	}
	if half := r.half(); before == 0 || before < half && r.head-r.taken >= half {
		r.bell.Ring()
	}
	return r.head, nil
}

func (r *Ring) awaitRoom(ctx context.Context, size int) error {
	if r.hasRoom(size) {
		return r.err
	}
	defer r.watch.BeginFlushWait("room in the write buffer", 0).End()
	for r.err == nil && !r.hasRoom(size) {
		r.stalls++
		released := r.released.Next()
		r.mu.Unlock()
		select {
		case <-released:
			r.mu.Lock()
		case <-ctx.Done():
			r.mu.Lock()
			return ctx.Err()
		}
	}
	return r.err
}

func (r *Ring) hasRoom(size int) bool { return int(r.head-r.tail)+r.skip(size)+size <= len(r.memory) }

// skip returns the size of the filler that must precede a record.
func (r *Ring) skip(size int) int {
	if left := len(r.memory) - r.at; size > left {
		return left
	}
	return 0
}

// put starts a record at the head, and returns its body.
func (r *Ring) put(zone core.ZoneID, kind Kind, length int) []byte {
	size := recordSize(length)
	record := r.memory[r.at : r.at+size]
	binary.LittleEndian.PutUint64(record, uint64(zone))
	binary.LittleEndian.PutUint32(record[8:], uint32(length))
	binary.LittleEndian.PutUint32(record[12:], uint32(kind))
	r.head += uint64(size)
	if r.at += size; r.at == len(r.memory) {
		r.at = 0
	}
	return record[headerSize:]
}

// Head returns the position of the newest record's end.
func (r *Ring) Head() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.head
}

// Waiting returns how many bytes have not been taken, and whether they fill
// half the ring.
func (r *Ring) Waiting() (bytes uint64, halfFull bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.head - r.taken, r.head-r.taken >= r.half()
}

// Stalls returns how often writers have had to wait.
func (r *Ring) Stalls() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stalls
}

// Take calls visit for each waiting record, in order, and returns the position
// of the last one's end. Bodies stay valid until Release.
func (r *Ring) Take(visit func(core.ZoneID, Record)) uint64 {
	r.mu.Lock()
	from, to := r.taken, r.head
	r.taken = to
	if r.untaken != nil {
		r.untaken.End()
		r.untaken = nil
	}
	r.mu.Unlock()

	for at := int(from % uint64(len(r.memory))); from < to; {
		record := r.memory[at:]
		length := int(binary.LittleEndian.Uint32(record[8:]))
		if kind := Kind(binary.LittleEndian.Uint32(record[12:])); kind != filler {
			visit(core.ZoneID(binary.LittleEndian.Uint64(record)), Record{Kind: kind, Body: record[headerSize : headerSize+length]})
		}
		size := recordSize(length)
		from += uint64(size)
		if at += size; at == len(r.memory) {
			at = 0
		}
	}
	return to
}

// Release frees the room of all records taken.
func (r *Ring) Release() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tail = r.taken
	r.released.Fire()
}

// Refuse makes every waiting and later Add fail with err.
func (r *Ring) Refuse(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = err
	r.released.Fire()
}

// Close frees the ring. Later calls of Add fail, and Take must not be called.
func (r *Ring) Close() {
	r.Refuse(core.ErrClosed)
	r.buffer.Free()
}

func (r *Ring) half() uint64 { return uint64(len(r.memory) / 2) }

func recordSize(length int) int { return (length + 2*headerSize - 1) &^ (headerSize - 1) }
