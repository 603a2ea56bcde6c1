package memory

import (
	"bytes"
	"errors"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/core"
)

var errStillOpen = errors.New("the log is still open")

// log is a handle on a stored log. The device's lock guards it.
type log struct {
	device *Device
	name   string
	stored *stored
	closed bool
}

func (l *log) do(op Op, offset, length int64, effect func(blockSize int) error) error {
	return l.device.do(Call{Op: op, Log: l.name, Offset: offset, Length: length}, func() error {
		if l.closed {
			return core.ErrClosed
		}
		return effect(l.device.blockSize)
	})
}

// transfer checks a read or write, and passes its first block to effect.
func (l *log) transfer(op Op, p []byte, offset int64, effect func(block, blockSize int)) (int, error) {
	err := l.do(op, offset, int64(len(p)), func(blockSize int) error {
		err := contract.CheckTransfer(p, offset, l.size(), blockSize)
		if err == nil && len(p) > 0 {
			effect(int(offset)/blockSize, blockSize)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (l *log) ReadAt(p []byte, offset int64) (int, error) {
	return l.transfer(Read, p, offset, func(first, blockSize int) {
		for i := range len(p) / blockSize {
			into := p[i*blockSize:][:blockSize]
			clear(into[copy(into, l.stored.current.block(first+i)):])
		}
	})
}

func (l *log) WriteAt(p []byte, offset int64) (int, error) {
	return l.transfer(Write, p, offset, func(first, blockSize int) {
		l.stored.change(change{block: first, data: bytes.Clone(p)}, blockSize)
	})
}

func (l *log) Sync() error {
	return l.do(Sync, 0, 0, func(blockSize int) error {
		l.stored.sync(blockSize)
		return nil
	})
}

func (l *log) Resize(size int64) error {
	return l.do(Resize, 0, size, func(blockSize int) error {
		if err := contract.CheckSize(size, blockSize); err != nil {
			return err
		}
		if d, growth := l.device, size-l.size(); growth > 0 && d.capacity > 0 && d.used()+growth > d.capacity {
			return core.ErrNoSpace
		}
		l.stored.change(change{block: int(size) / blockSize}, blockSize)
		return nil
	})
}

func (l *log) Size() int64 {
	l.device.mu.Lock()
	defer l.device.mu.Unlock()
	return l.size()
}

func (l *log) size() int64 { return int64(l.stored.current.blocks * l.device.blockSize) }

func (l *log) Close() error {
	l.device.mu.Lock()
	defer l.device.mu.Unlock()
	if l.closed {
		return core.ErrClosed
	}
	l.closed, l.stored.open = true, false
	return nil
}
