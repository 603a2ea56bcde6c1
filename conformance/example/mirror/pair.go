package mirror

import (
	"errors"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
)

// The halves of a pair.
const (
	original = iota
	replica
)

// pair is a Device that makes every change on two others, which start out equal.
// It leaves names, locks and the errors of package core to them.
type pair struct {
	halves [2]core.Device
	// diverged is set once a failure may have left the halves different.
	diverged atomic.Bool
}

func newPair(first, second core.Device) *pair { return &pair{halves: [2]core.Device{first, second}} }

// note passes on the error of a change that may have reached only one half.
func (p *pair) note(err error) error {
	if err != nil {
		p.diverged.Store(true)
	}
	return err
}

// CheckPresence passes the optional [core.PresenceChecker] on to the halves that have it.
func (p *pair) CheckPresence() error {
	for _, half := range p.halves {
		if checker, ok := half.(core.PresenceChecker); ok {
			if err := checker.CheckPresence(); err != nil {
				return p.note(err)
			}
		}
	}
	return nil
}

func (p *pair) Create(name string) (core.Log, error) {
	first, err := p.halves[original].Create(name)
	if err != nil {
		return nil, err
	}
	second, err := p.halves[replica].Create(name)
	if err != nil {
		return nil, p.note(errors.Join(err, first.Close(), p.halves[original].Remove(name)))
	}
	return &log{pair: p, halves: [2]core.Log{first, second}}, nil
}

func (p *pair) Open(name string) (core.Log, error) {
	first, err := p.halves[original].Open(name)
	if err != nil {
		return nil, err
	}
	second, err := p.halves[replica].Open(name)
	if errors.Is(err, core.ErrNotFound) {
		// The log exists, so the engine must not be told that it does not.
		err = errors.New("the copy lacks the log " + name + ": start again to have it restored")
	}
	if err != nil {
		return nil, p.note(errors.Join(err, first.Close()))
	}
	return &log{pair: p, halves: [2]core.Log{first, second}}, nil
}

func (p *pair) List() ([]string, error) { return p.halves[original].List() }

func (p *pair) Remove(name string) error {
	err := p.halves[original].Remove(name)
	if errors.Is(err, core.ErrNotFound) {
		return err
	}
	if err == nil {
		err = p.halves[replica].Remove(name)
	}
	if errors.Is(err, core.ErrNotFound) {
		return nil // It is gone from both all the same.
	}
	return p.note(err)
}

// BlockSize suits both halves, since block sizes are powers of two.
func (p *pair) BlockSize() int {
	return max(p.halves[original].BlockSize(), p.halves[replica].BlockSize())
}

func (p *pair) Close() error {
	return errors.Join(p.halves[original].Close(), p.halves[replica].Close())
}

type log struct {
	pair   *pair
	halves [2]core.Log
}

// both runs a change on the two halves at once, so that it takes as long as on one.
func (l *log) both(change func(core.Log) error) error {
	second := make(chan error)
	go func() { second <- change(l.halves[replica]) }()
	return l.pair.note(errors.Join(change(l.halves[original]), <-second))
}

func (l *log) ReadAt(p []byte, off int64) (int, error) {
	n, err := l.halves[original].ReadAt(p, off)
	if err != nil && !l.pair.diverged.Load() {
		return l.halves[replica].ReadAt(p, off)
	}
	return n, err
}

func (l *log) WriteAt(p []byte, off int64) (int, error) {
	err := l.both(func(half core.Log) error {
		_, err := half.WriteAt(p, off)
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (l *log) Sync() error { return l.both(core.Log.Sync) }

func (l *log) Resize(size int64) error {
	before := l.Size()
	if size <= before {
		return l.both(func(half core.Log) error { return half.Resize(size) })
	}
	// The original goes last, so that Size never shows growth that is taken back.
	err := l.halves[replica].Resize(size)
	if err == nil {
		if err = l.halves[original].Resize(size); err != nil {
			err = errors.Join(err, l.pair.note(l.halves[replica].Resize(before)))
		}
	}
	if errors.Is(err, core.ErrNoSpace) {
		return err // It has left both as they were.
	}
	return l.pair.note(err)
}

func (l *log) Size() int64 { return l.halves[original].Size() }

// Close syncs, or a power loss after a clean stop could still part the halves.
func (l *log) Close() error { return errors.Join(l.Sync(), l.both(core.Log.Close)) }
