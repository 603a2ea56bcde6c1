package commit

import "sync"

// pool hands out aligned buffers from one block of memory, as a ring: frames are
// written in about the order in which they are filled, so buffers of any size
// fit without fragmentation. One goroutine takes buffers; any may release them.
type pool struct {
	memory []byte

	mu       sync.Mutex
	released sync.Cond
	lent     []loan // Oldest first.
	returned uint64 // How many loans have left lent.
}

type loan struct {
	start, end int
	released   bool
}

func newPool(memory []byte) *pool {
	p := &pool{memory: memory}
	p.released.L = &p.mu
	return p
}

// peek waits for n contiguous free bytes, and returns where they start. They
// stay free until lend.
func (p *pool) peek(n int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.lent) > 0 {
		oldest, newest := p.lent[0], p.lent[len(p.lent)-1]
		wrapped := newest.start < oldest.start
		switch {
		case wrapped && newest.end+n <= oldest.start, !wrapped && newest.end+n <= len(p.memory):
			return newest.end
		case !wrapped && n <= oldest.start:
			return 0
		}
		p.released.Wait()
	}
	return 0 // Starting over keeps a lightly used pool in a few warm pages.
}

// lend takes the first n of the bytes that peek found, and returns the number
// with which to release them.
func (p *pool) lend(start, n int) uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lent = append(p.lent, loan{start: start, end: start + n})
	return p.returned + uint64(len(p.lent)) - 1
}

func (p *pool) release(number uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lent[number-p.returned].released = true
	for len(p.lent) > 0 && p.lent[0].released {
		p.lent = p.lent[1:]
		p.returned++
	}
	p.released.Signal()
}
