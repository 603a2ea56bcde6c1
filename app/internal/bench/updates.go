package bench

// updates is the batches of the update phase, drawn ahead so that the clock
// measures only the log. It takes four bytes a batch.
type updates struct {
	layout
	// starts has the first chunk of each batch.
	starts []uint32
}

// drawUpdates gives the same result for the same layout, which is how the process
// that verifies knows what another has written.
func drawUpdates(l layout) updates {
	u := updates{layout: l, starts: make([]uint32, 0, l.Updates/int64(l.Batch)+l.zones())}
	pick := picker(l.Spec)
	var batch span
	for left := l.Updates; left > 0; left -= batch.end - batch.first {
		if l.Workload == Sequential {
			batch = l.batchFrom(batch.end % l.Chunks)
		} else {
			batch = l.batchFrom(l.startAround(pick()))
		}
		u.starts = append(u.starts, uint32(batch.first))
	}
	return u
}

// batches yields each batch with the revision that it writes: its number, from 1.
// The last is cut to give exactly the number of updates asked for.
func (u updates) batches(yield func(revision uint32, batch span) bool) {
	left := u.Updates
	for i, first := range u.starts {
		batch := u.batchFrom(int64(first))
		batch.end = min(batch.end, batch.first+left)
		left -= batch.end - batch.first
		if !yield(uint32(i+1), batch) {
			return
		}
	}
}

// revisions has the last revision of each chunk, or is nil if none was updated.
type revisions []uint32

func (u updates) lastRevisions() revisions {
	if u.Updates == 0 {
		return nil
	}
	last := make(revisions, u.Chunks)
	for revision, batch := range u.batches {
		for chunk := batch.first; chunk < batch.end; chunk++ {
			last[chunk] = revision
		}
	}
	return last
}

func (r revisions) of(chunk int64) uint32 {
	if r == nil {
		return 0
	}
	return r[chunk]
}
