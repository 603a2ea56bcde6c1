package bench

import (
	"fmt"
	"sync/atomic"
)

// Progress tells another goroutine how far a run has come.
type Progress struct {
	phase       atomic.Pointer[string]
	done, total atomic.Int64
}

func (p *Progress) begin(phase string, total int64) {
	p.done.Store(0)
	p.total.Store(total)
	p.phase.Store(&phase)
}

// String describes the progress in one line.
func (p *Progress) String() string {
	phase, total := p.phase.Load(), p.total.Load()
	switch {
	case phase == nil:
		return "starting"
	case total == 0:
		return *phase
	default:
		return fmt.Sprintf("%s: %d of %d chunks", *phase, p.done.Load(), total)
	}
}
