package inproc

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	// ringSize bounds what is written but not yet read.
	ringSize = 1 << 20
	// maxCopy is the most that one end copies before it tells the other, so that
	// both work at once on a long stream.
	maxCopy = ringSize / 4
)

// pipe carries bytes one way through a ring buffer. The ends copy outside the
// lock, each in the part of the ring that the other cannot touch.
type pipe struct {
	mu             sync.Mutex
	reader, writer end
	ring           []byte // Allocated by the first write.
	start, filled  int
	// copyingIn says that the writer has taken the space after the filled part.
	copyingIn bool
}

// end is the state of a pipe's reader or writer.
type end struct {
	// turn admits one call at a time, so that Writes do not interleave. A call
	// that waits for its turn shares the deadline of the one that has it.
	turn sync.Mutex

	wake     sync.Cond
	deadline time.Time
	alarm    *time.Timer
	closed   bool
}

func newPipe() *pipe {
	p := &pipe{}
	p.reader.wake.L, p.writer.wake.L = &p.mu, &p.mu
	return p
}

func (p *pipe) read(dst []byte) (int, error) {
	p.reader.turn.Lock()
	defer p.reader.turn.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()

	for {
		if err := p.reader.err(); err != nil || len(dst) == 0 {
			return 0, err
		}
		if p.filled > 0 {
			break
		}
		if p.writer.closed && !p.copyingIn {
			return 0, io.EOF
		}
		p.reader.wake.Wait()
	}
	n := p.copyUnlocked(dst, p.ring[p.start:min(p.start+p.filled, ringSize)])
	p.start = (p.start + n) % ringSize
	p.filled -= n
	p.writer.wake.Signal()
	return n, nil
}

func (p *pipe) write(src []byte) (int, error) {
	p.writer.turn.Lock()
	defer p.writer.turn.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()

	for written := 0; ; {
		if err := p.writer.err(); err != nil {
			return written, err
		}
		if p.reader.closed {
			return written, syscall.EPIPE
		}
		written += p.fill(src[written:])
		if written == len(src) {
			return written, nil
		}
		if p.filled == ringSize {
			p.writer.wake.Wait()
		}
	}
}

// fill copies the start of src into the ring, if there is room.
func (p *pipe) fill(src []byte) int {
	if p.filled == ringSize {
		return 0
	}
	if p.ring == nil {
		p.ring = make([]byte, ringSize)
	}
	if p.filled == 0 {
		p.start = 0 // Light traffic stays within a few cached pages.
	}
	at := (p.start + p.filled) % ringSize
	p.copyingIn = true
	n := p.copyUnlocked(p.ring[at:min(at+ringSize-p.filled, ringSize)], src)
	p.copyingIn = false
	p.filled += n
	p.reader.wake.Signal()
	return n
}

func (p *pipe) copyUnlocked(dst, src []byte) int {
	p.mu.Unlock()
	defer p.mu.Lock()
	return copy(dst, src[:min(len(src), maxCopy)])
}

func (p *pipe) close(e *end) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e.closed = true
	e.stopAlarm()
	p.reader.wake.Signal()
	p.writer.wake.Signal()
}

func (p *pipe) setDeadline(e *end, deadline time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e.closed {
		return net.ErrClosed
	}
	e.stopAlarm()
	// A deadline from the wall clock is turned into a monotonic one, or the alarm
	// could ring before it and never again.
	e.deadline = deadline
	if !deadline.IsZero() {
		now := time.Now()
		wait := max(deadline.Sub(now), 0)
		e.deadline = now.Add(wait)
		e.alarm = time.AfterFunc(wait, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			e.wake.Signal()
		})
	}
	return nil
}

// err returns why calls on this end fail now, if they do.
func (e *end) err() error {
	switch {
	case e.closed:
		return net.ErrClosed
	case !e.deadline.IsZero() && time.Until(e.deadline) <= 0:
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (e *end) stopAlarm() {
	if e.alarm != nil {
		e.alarm.Stop()
	}
}
