package logdir

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

// logFile is a [core.Log]. With O_DIRECT no call waits for another, not even in
// [os.File] (ReadAt and WriteAt only count references), so calls reach the kernel
// in parallel. Those methods also resume short and interrupted transfers.
type logFile struct {
	device   *Device
	file     *os.File
	location kernel.Location
	size     atomic.Int64
	// resizeSteps rises before and after each Resize, so it is odd during one.
	resizeSteps atomic.Uint64
	// entrySynced starts as false for an old log too, since the process that
	// created it may have died before its first Sync.
	entrySynced atomic.Bool
	// syncFailure outlives the call that failed, since Linux may report lost
	// writes just once, and let the next sync succeed without them.
	syncFailure atomic.Pointer[error]
	// watching is shared by the calls that such a report may go to.
	watching sync.RWMutex
}

func (l *logFile) ReadAt(p []byte, off int64) (int, error) {
	if err := l.checkRange("read", p, off); err != nil {
		return 0, err
	}
	n, err := l.file.ReadAt(p, off)
	if err != nil {
		return n, l.rangeError("read", len(p), off, kernel.Classify(err))
	}
	return n, nil
}

func (l *logFile) WriteAt(p []byte, off int64) (int, error) {
	if err := l.checkRange("write", p, off); err != nil {
		return 0, err
	}
	if err := l.write(p, off); err != nil {
		return 0, l.rangeError("write", len(p), off, kernel.Classify(err))
	}
	return len(p), nil
}

func (l *logFile) write(p []byte, off int64) error {
	if err := l.device.checkWritable(); err != nil {
		return err
	}
	write := func() error {
		_, err := l.file.WriteAt(p, off)
		return err
	}
	if l.device.options.DSync {
		return l.watch(write)
	}
	err := write()
	if err == nil && l.device.options.DirtyLimit > 0 && len(p) > 0 {
		err = l.device.writeback.add(dirtyRange{log: l, off: off, length: int64(len(p))})
	}
	return err
}

// checkRange catches what the kernel would let pass: a write that grows the
// file, or one that is aligned for this disk but not for the next.
func (l *logFile) checkRange(op string, p []byte, off int64) error {
	if err := contract.CheckTransfer(p, off, l.Size(), l.device.blockSize); err != nil {
		return l.rangeError(op, len(p), off, err)
	}
	return nil
}

func (l *logFile) rangeError(op string, length int, off int64, cause error) error {
	return fmt.Errorf("%s %d bytes at offset %d of %s: %w", op, length, off, l.file.Name(), cause)
}

func (l *logFile) Sync() error {
	if err := l.device.checkWritable(); err != nil {
		return fmt.Errorf("sync %s: %w", l.file.Name(), err)
	}
	err := l.watch(func() error {
		err := l.device.system.syncData(l.file)
		if err == nil && !l.entrySynced.Load() {
			// Calls that overlap the first one sync the entry too, rather than wait.
			err = l.device.system.syncDir(l.device.dir)
		}
		return err
	})
	if err == nil && !l.device.options.Direct {
		// The report of a page that this call was to write may have gone to
		// another call, which has yet to record it.
		l.watching.Lock()
		defer l.watching.Unlock()
	}
	if failure := l.syncFailure.Load(); failure != nil {
		return fmt.Errorf("sync %s: %w", l.file.Name(), kernel.Classify(*failure))
	}
	// This comes last, so that all that was synced was in its place afterwards.
	if err := l.checkPresence(); err != nil {
		return err
	}
	l.entrySynced.Store(true)
	return nil
}

// watch runs a call that can be told of lost writes, and records its failure.
func (l *logFile) watch(call func() error) error {
	l.watching.RLock()
	defer l.watching.RUnlock()
	if err := call(); err != nil {
		return l.fail(err)
	}
	return nil
}

// fail makes every later Sync fail, and returns its argument.
func (l *logFile) fail(err error) error {
	l.syncFailure.CompareAndSwap(nil, &err)
	return err
}

func (l *logFile) Resize(size int64) error {
	// Setting the size would hide that another program has cut the file short.
	if err := l.checkPresence(); err != nil {
		return err
	}
	l.resizeSteps.Add(1)
	defer l.resizeSteps.Add(1)
	if err := l.resize(size); err != nil {
		return fmt.Errorf("resize %s from %d to %d bytes: %w", l.file.Name(), l.Size(), size, kernel.Classify(err))
	}
	l.size.Store(size)
	return nil
}

// resize sets the size in one step, so that a crash never leaves a size that
// nobody asked for.
func (l *logFile) resize(size int64) error {
	if err := errors.Join(l.device.checkWritable(), contract.CheckSize(size, l.device.blockSize)); err != nil {
		return err
	}
	old := l.Size()
	if size <= old {
		return l.file.Truncate(size)
	}
	err := l.device.system.reserve(l.file, old, size-old)
	byWriting := errors.Is(err, errors.ErrUnsupported)
	if err == nil || byWriting {
		err = l.file.Truncate(size)
	}
	if err == nil && byWriting {
		err = l.writeZeros(old, size)
	}
	if err != nil {
		// A reservation that fails keeps what it got until then.
		return errors.Join(err, l.file.Truncate(old))
	}
	return nil
}

// writeZeros reserves space the slow way, for file systems without fallocate.
func (l *logFile) writeZeros(from, to int64) error {
	const step = 1 << 20
	zeros := contract.AlignedBuffer(step)
	block := int64(l.device.blockSize)
	// Damage may have left the end within a block, whose rest then reads as zeros.
	for off := (from + block - 1) / block * block; off < to; off += step {
		if _, err := l.file.WriteAt(zeros[:min(step, to-off)], off); err != nil {
			return err
		}
	}
	return nil
}

func (l *logFile) Size() int64 { return l.size.Load() }

func (l *logFile) Close() error {
	l.device.open.remove(l)
	return kernel.Classify(l.file.Close())
}
