package master

import (
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

const (
	// maxPostponed bounds the memory that a read takes to postpone visits. Each counts visitOverhead beyond its copy.
	maxPostponed  = 16 << 20
	visitOverhead = 80
)

// postponed has the visits of a read that are made after the lock is released, so that a large value is not copied
// under it. Visits keep their order, so all that follow a large value are postponed too. A large value is retained
// and a small one is copied, which shows each as it was while the read held the lock.
//
// The zero value is empty. One that is not must be closed.
type postponed struct {
	visits []pendingVisit
	bytes  int
}

type pendingVisit struct {
	entry names.Entry
	found bool
	block *memstore.Block // It has the entry's value, unless it is nil.
}

// mayTake reports whether the visit of a value must go through add.
func (p *postponed) mayTake(value []byte) bool {
	return len(value) >= smallestBlock || len(p.visits) > 0
}

// add postpones a visit, or makes it now if there is no need for that. The entry's name must not lie in a store.
//
// A read may ask for one small value a million times, and count on its visitor to stop it. So when the copies exceed
// their bound, all visits so far are made at once, even though the caller holds the lock.
func (p *postponed) add(v pendingVisit, visitor func(names.Entry, bool) error) error {
	switch {
	case v.block != nil:
		v.block.Retain()
	case len(p.visits) == 0:
		return visitor(v.entry, v.found)
	case v.found:
		v.entry.Value = bulk.Clone(v.entry.Value)
		p.bytes += len(v.entry.Value)
	}
	p.visits, p.bytes = append(p.visits, v), p.bytes+visitOverhead
	if p.bytes <= maxPostponed {
		return nil
	}
	defer p.close()
	return p.run(visitor)
}

// run makes the visits, until one fails.
func (p *postponed) run(visitor func(names.Entry, bool) error) error {
	for i := range p.visits {
		if err := visitor(p.visits[i].entry, p.visits[i].found); err != nil {
			return err
		}
	}
	return nil
}

func (p *postponed) close() {
	for i := range p.visits {
		release(p.visits[i].block)
	}
	*p = postponed{}
}
