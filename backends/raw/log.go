package raw

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/core"
)

// log is a [core.Log]. Its reads and writes reach the image in parallel.
type log struct {
	device *Device
	state  *logState
	closed bool // Guarded by the Device's mu.
	// writing is shared by writes, and held alone by one that fills a gap with
	// zeros. It is taken before the Device's mu.
	writing sync.RWMutex
}

func (l *log) ReadAt(p []byte, off int64) (int, error) {
	if err := l.read(p, off); err != nil {
		return 0, l.wrap(fmt.Sprintf("read %d bytes at offset %d of", len(p), off), err)
	}
	return len(p), nil
}

func (l *log) read(p []byte, off int64) error {
	d := l.device
	d.mu.Lock()
	pieces, err := l.locate(p, off)
	d.mu.Unlock()
	for _, piece := range pieces {
		part := p[:piece.Blocks*d.header.BlockSize]
		if p = p[len(part):]; !piece.Written {
			clear(part)
		} else if _, err := d.image.ReadAt(part, piece.Start*d.header.BlockSize); err != nil {
			return err
		}
	}
	return err
}

// locate checks a transfer, and returns where it goes. It needs the Device's mu.
func (l *log) locate(p []byte, off int64) ([]extent.Piece, error) {
	size := l.device.header.BlockSize
	if l.closed || l.device.closed {
		return nil, core.ErrClosed
	}
	if err := contract.CheckTransfer(p, off, l.state.chain.Blocks()*size, int(size)); err != nil {
		return nil, err
	}
	return l.state.chain.Pieces(off/size, int64(len(p))/size), nil
}

// errGap says that a write needs a new entry, and that none can be spared.
var errGap = errors.New("the write would leave a gap")

func (l *log) WriteAt(p []byte, off int64) (int, error) {
	l.writing.RLock()
	err := l.write(p, off)
	l.writing.RUnlock()
	if errors.Is(err, errGap) {
		err = l.fillGapAndWrite(p, off)
	}
	if err != nil {
		return 0, l.wrap(fmt.Sprintf("write %d bytes at offset %d of", len(p), off), err)
	}
	return len(p), nil
}

// write marks its blocks as written only once they are, since a commit may store
// the mark at any time.
func (l *log) write(p []byte, off int64) error {
	d, size := l.device, l.device.header.BlockSize
	pieces, promised, err := l.beginWrite(p, off)
	if err != nil || len(p) == 0 {
		return err
	}
	for rest := p; len(rest) > 0 && err == nil; {
		run := pieces[0].Run
		for pieces = pieces[1:]; len(pieces) > 0 && pieces[0].Start == run.End(); pieces = pieces[1:] {
			run.Blocks += pieces[0].Blocks
		}
		_, err = d.image.WriteAt(rest[:run.Blocks*size], run.Start*size)
		rest = rest[run.Blocks*size:]
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	d.entries -= promised
	if err == nil {
		d.markWritten(l.state, off/size, int64(len(p))/size)
	}
	return err
}

// beginWrite sets aside the entry that a write needs if it leaves a gap before it.
func (l *log) beginWrite(p []byte, off int64) (pieces []extent.Piece, promised int, err error) {
	d := l.device
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.checkWritable(); err != nil {
		return nil, 0, err
	}
	if pieces, err = l.locate(p, off); len(pieces) == 0 || l.state.chain.Gap(off/d.header.BlockSize) == 0 {
		return pieces, 0, err
	}
	if !d.canSpareEntry() {
		return nil, 0, errGap
	}
	d.entries++
	return pieces, 1, nil
}

// fillGapAndWrite is the slow way that keeps a full index from failing a write
// to reserved space.
func (l *log) fillGapAndWrite(p []byte, off int64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	d := l.device
	d.mu.Lock()
	gap := l.state.chain.Gap(off/d.header.BlockSize) * d.header.BlockSize
	d.mu.Unlock()

	const step = 1 << 20
	zeros := contract.AlignedBuffer(int(min(gap, step)))
	for at := off - gap; at < off; at += step {
		if err := l.write(zeros[:min(step, off-at)], at); err != nil {
			return err
		}
	}
	return l.write(p, off)
}

func (l *log) Sync() error {
	err := l.whileWritable(func() error { return nil })
	if err == nil {
		err = l.device.commit()
	}
	return l.wrap("sync", err)
}

func (l *log) Resize(size int64) error {
	d := l.device
	err := contract.CheckSize(size, d.BlockSize())
	for err == nil {
		err = l.whileWritable(func() error { return d.resize(l.state, size/d.header.BlockSize) })
		if !errors.Is(err, errAfterCommit) {
			break
		}
		err = d.commit()
	}
	if err != nil {
		return l.wrap(fmt.Sprintf("set a size of %d bytes for", size), err)
	}
	return nil
}

// whileWritable calls f under the Device's mu, if the log takes changes.
func (l *log) whileWritable(f func() error) error {
	l.device.mu.Lock()
	defer l.device.mu.Unlock()
	if l.closed {
		return core.ErrClosed
	}
	if err := l.device.checkWritable(); err != nil {
		return err
	}
	return f()
}

func (l *log) Size() int64 {
	l.device.mu.Lock()
	defer l.device.mu.Unlock()
	return l.state.chain.Blocks() * l.device.header.BlockSize
}

func (l *log) Close() error {
	l.device.mu.Lock()
	defer l.device.mu.Unlock()
	if l.closed {
		return l.wrap("close", core.ErrClosed)
	}
	l.closed, l.state.open = true, false
	return nil
}

func (l *log) wrap(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s log %q on %s: %w", doing, l.state.name, l.device.name, err)
}
