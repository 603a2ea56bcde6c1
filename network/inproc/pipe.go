package inproc

import (
	"io"
	"sync"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/network/internal/side"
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
	reader, writer side.Side
	ring           []byte // Allocated by the first write.
	start, filled  int
	// copyingIn says that the writer has taken the space after the filled part.
	copyingIn bool
}

func newPipe() *pipe {
	p := &pipe{}
	p.reader.Wake.L, p.writer.Wake.L = &p.mu, &p.mu
	return p
}

func (p *pipe) read(dst []byte) (int, error) {
	p.reader.Turn.Lock()
	defer p.reader.Turn.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()

	for {
		if err := p.reader.Err(); err != nil || len(dst) == 0 {
			return 0, err
		}
		if p.filled > 0 {
			break
		}
		if p.writer.Closed() && !p.copyingIn {
			return 0, io.EOF
		}
		p.reader.Wake.Wait()
	}
	n := p.copyUnlocked(dst, p.ring[p.start:min(p.start+p.filled, ringSize)])
	p.start = (p.start + n) % ringSize
	p.filled -= n
	p.writer.Wake.Signal()
	return n, nil
}

func (p *pipe) write(src []byte) (int, error) {
	p.writer.Turn.Lock()
	defer p.writer.Turn.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()

	for written := 0; ; {
		if err := p.writer.Err(); err != nil {
			return written, err
		}
		if p.reader.Closed() {
			return written, syscall.EPIPE
		}
		written += p.fill(src[written:])
		if written == len(src) {
			return written, nil
		}
		if p.filled == ringSize {
			p.writer.Wake.Wait()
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
	p.reader.Wake.Signal()
	return n
}

func (p *pipe) copyUnlocked(dst, src []byte) int {
	p.mu.Unlock()
	defer p.mu.Lock()
	return copy(dst, src[:min(len(src), maxCopy)])
}

func (p *pipe) close(s *side.Side) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.Close()
	p.reader.Wake.Signal()
	p.writer.Wake.Signal()
}

func (p *pipe) setDeadline(s *side.Side, deadline time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return s.SetDeadline(deadline)
}
