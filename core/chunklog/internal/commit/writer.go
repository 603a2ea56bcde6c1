// Package commit is the last stage of the write path. It writes frames in the
// background, and makes them durable in rounds: all writes of a round share one
// sync for each log, and rounds complete in order.
package commit

import (
	"sync"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
)

const (
	// writers is the number of writes in flight.
	writers = 4
	// parallelSyncs is the number of logs synced at once.
	parallelSyncs = 16
	// queuedRounds may wait behind the round that is being completed.
	queuedRounds = 2
	// A round's last write, if no larger than smallWrite, is done by the
	// goroutine that syncs it, which spares a lone writer two wake-ups.
	smallWrite = 64 << 10
)

// Writer is driven by one goroutine. I/O errors stop the disk, which is where
// the caller learns of them.
type Writer struct {
	disk   *disk.Disk
	memory disk.Buffer
	pool   *pool
	start  int // Of the buffer that was last handed out.

	open     *round
	writes   chan write
	rounds   chan *round
	inFlight atomic.Int32
	pending  sync.WaitGroup // Rounds in flight.
	onRound  func()
	workers  sync.WaitGroup
}

type write struct {
	file   *disk.File
	offset int64
	frame  []byte
	loan   uint64
	round  *round
}

type round struct {
	writes sync.WaitGroup
	last   write // Held back, if its file is set.
	syncs  map[*disk.File]struct{}
	then   []func()
}

// NewWriter starts a writer with poolSize bytes for frames. It calls onRound
// after each round, failed or not.
func NewWriter(d *disk.Disk, poolSize int64, onRound func()) (*Writer, error) {
	w := &Writer{
		disk:    d,
		open:    newRound(),
		writes:  make(chan write, 64),
		rounds:  make(chan *round, queuedRounds),
		onRound: onRound,
	}
	memory, err := w.memory.Bytes(poolSize)
	if err != nil {
		return nil, err
	}
	w.pool = newPool(memory)
	for range writers {
		w.workers.Go(func() {
			for job := range w.writes {
				w.perform(job)
			}
		})
	}
	w.workers.Go(func() {
		for r := range w.rounds {
			w.complete(r)
		}
	})
	return w, nil
}

func newRound() *round { return &round{syncs: map[*disk.File]struct{}{}} }

// Buffer returns an aligned buffer for the next Write, waiting for memory if
// need be. size is a multiple of the block size, and at most the pool size.
func (w *Writer) Buffer(size int64) []byte {
	w.startHeldWrite()
	w.start = w.pool.peek(int(size))
	end := w.start + int(size)
	return w.pool.memory[w.start:end:end]
}

// Write adds a write to the open round. frame is the front of the last Buffer.
func (w *Writer) Write(file *disk.File, offset int64, frame []byte) {
	w.open.writes.Add(1)
	w.open.last = write{file: file, offset: offset, frame: frame, loan: w.pool.lend(w.start, len(frame)), round: w.open}
	if len(frame) > smallWrite {
		w.startHeldWrite()
	}
}

// Sync has the open round sync a log, after its own and all earlier writes.
func (w *Writer) Sync(file *disk.File) { w.open.syncs[file] = struct{}{} }

// Then has f called, on another goroutine, if the open round becomes durable.
// The next round does not complete before f returns.
func (w *Writer) Then(f func()) { w.open.then = append(w.open.then, f) }

// Commit closes the open round. It waits only if many are in flight.
func (w *Writer) Commit() {
	w.inFlight.Add(1)
	w.pending.Add(1)
	w.rounds <- w.open
	w.open = newRound()
}

// Busy reports whether any round is in flight.
func (w *Writer) Busy() bool { return w.inFlight.Load() > 0 }

// Drain commits the open round and waits for all rounds.
func (w *Writer) Drain() error {
	w.Commit()
	w.pending.Wait()
	return w.disk.Err()
}

// Close finishes all rounds and frees the writer.
func (w *Writer) Close() {
	w.Commit()
	close(w.rounds)
	close(w.writes)
	w.workers.Wait()
	w.memory.Free()
}

func (w *Writer) startHeldWrite() {
	if w.open.last.file != nil {
		w.writes <- w.open.last
		w.open.last = write{}
	}
}

func (w *Writer) perform(job write) {
	_ = job.file.Write(job.frame, job.offset) // An error stops the disk.
	w.pool.release(job.loan)
	job.round.writes.Done()
}

func (w *Writer) complete(r *round) {
	if r.last.file != nil {
		w.perform(r.last)
	}
	r.writes.Wait()
	syncAll(r.syncs)
	if w.disk.Err() == nil {
		for _, f := range r.then {
			f()
		}
	}
	w.inFlight.Add(-1)
	w.pending.Done()
	w.onRound()
}

func syncAll(files map[*disk.File]struct{}) {
	var running sync.WaitGroup
	slots := make(chan struct{}, parallelSyncs-1)
	left := len(files)
	for file := range files {
		if left--; left == 0 {
			_ = file.Sync() // An error stops the disk.
			break
		}
		slots <- struct{}{}
		running.Go(func() {
			_ = file.Sync()
			<-slots
		})
	}
	running.Wait()
}
