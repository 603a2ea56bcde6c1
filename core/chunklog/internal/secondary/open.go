package secondary

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// Open opens a zone's secondary log as it was at a checkpoint, without reading
// or changing it.
func Open(env *Env, zone format.ZoneRecord, checkpoint format.Checkpoint) (*Log, error) {
	file, err := env.Disk.OpenListed(format.SecondaryName(zone.ID), disk.Secondary)
	if err != nil {
		return nil, err
	}
	l := newLog(env, file, zone)
	for _, s := range checkpoint.Segments {
		l.table.add(s)
	}
	l.table.nextNumber = max(l.table.nextNumber, checkpoint.NextSegment)
	l.written, l.promised = checkpoint.Offset, checkpoint.Offset
	l.durable.Store(checkpoint.Offset)
	l.garbage = checkpoint.Garbage
	l.reportGarbage()
	l.publish()
	return l, nil
}

// CheckSize reports damage if the log has been cut off.
func (l *Log) CheckSize() error {
	if last := len(l.table.slots) - 1; last >= 0 && l.table.end(last) > l.file.Size() {
		return l.file.Damage(l.file.Size(), fmt.Sprintf("the log ends here, but its segments reach to offset %d", l.table.end(last)))
	}
	return l.file.CheckSize()
}

// WrittenAfter reports whether a run after the given one has written frames where
// the checkpoint says that the next would go.
func (l *Log) WrittenAfter(run uint64) bool {
	reader := disk.NewReader(l.file)
	defer reader.Close()
	return slices.ContainsFunc(append([]int{l.table.lowestFree()}, l.table.open...), func(slot int) bool {
		frame, err := reader.Header(l.table.end(slot))
		return err == nil && l.owns(frame) && frame.Generation > run
	})
}

// Break describes where a stream was found to end.
type Break struct {
	// Witnessed is the most of the stream that any frame says was durable.
	Witnessed uint64
	// Offset is the place in the log where the next frame most likely was.
	Offset int64
	// Leftovers says that frames lie beyond the break.
	Leftovers bool
}

// RollForward adopts the frames of a run that follow the checkpoint without a gap,
// and calls visit for each one's entries. It only reads.
func (l *Log) RollForward(run uint64, visit func(entries []byte) error) (Break, error) {
	r := roller{Log: l, run: run, reader: disk.NewReader(l.file), candidates: map[uint64]int{}}
	defer r.reader.Close()
	for slot := range r.slots() {
		if err := r.probe(slot); err != nil {
			return Break{}, err
		}
	}
	for {
		adopted, err := r.adoptNext(visit)
		if err != nil {
			return Break{}, err
		}
		if !adopted {
			break
		}
	}
	err := r.searchWitnesses()
	l.table.limitOpen()
	l.publish()
	return r.found, err
}

// roller holds the state of RollForward.
type roller struct {
	*Log
	run    uint64
	reader *disk.Reader
	// candidates maps stream offsets to the slots whose next frame has them.
	candidates map[uint64]int
	found      Break
}

func (r *roller) slots() int {
	return int((r.file.Size() + r.env.SegmentSize - 1) / r.env.SegmentSize)
}

// probe looks at the place where a slot's next frame would be.
func (r *roller) probe(slot int) error {
	segment := r.table.at(slot)
	if segment.Number != 0 && !segment.Open {
		return nil
	}
	frame, err := r.reader.Header(r.table.end(slot))
	if errors.Is(err, format.ErrNoFrame) {
		return nil
	} else if err != nil {
		return err
	}
	if r.current(frame) && (segment.Number == 0 || segment.Number == frame.Segment) {
		r.candidates[frame.Sequence] = slot
	}
	return nil
}

// current reports whether the run that ended wrote a frame after those adopted.
func (r *roller) current(f format.Frame) bool {
	return r.owns(f) && f.Kind == format.KindEntries && f.Generation == r.run && f.Sequence >= r.written
}

func (r *roller) adoptNext(visit func([]byte) error) (bool, error) {
	slot, ok := r.candidates[r.written]
	if !ok {
		return false, nil
	}
	delete(r.candidates, r.written)
	offset := r.table.end(slot)
	r.found.Offset = offset
	frame, entries, err := r.reader.Frame(offset, r.table.start(slot+1))
	if errors.Is(err, format.ErrNoFrame) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if err := visit(entries); err != nil {
		return false, r.file.Damage(offset, err.Error())
	}
	if r.table.at(slot).Number == 0 {
		r.table.add(format.Segment{Slot: slot, Number: frame.Segment, Open: true, Created: r.env.Now().UnixNano()})
	}
	r.account(slot, frame.Size, len(entries)) // As unsynced: a killed process may have left it in a cache.
	r.found.Offset = r.table.end(slot)
	return true, r.probe(slot)
}

// searchWitnesses reads all places that later frames can be in.
func (r *roller) searchWitnesses() error {
	witness := func(f format.Frame) {
		if r.owns(f) {
			r.found.Witnessed = max(r.found.Witnessed, f.Synced)
			r.found.Leftovers = r.found.Leftovers || r.current(f)
		}
	}
	for slot := range r.slots() {
		segment := r.table.at(slot)
		if segment.Number != 0 && !segment.Open {
			continue
		}
		if segment.Number == 0 {
			// A free slot that starts with an old frame has not been reused.
			if first, err := r.reader.Header(r.table.start(slot)); err == nil && !r.current(first) {
				witness(first)
				continue
			}
		}
		if err := r.reader.Search(r.table.end(slot), r.table.start(slot+1), witness); err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) owns(f format.Frame) bool {
	return (f.Kind == format.KindEntries || f.Kind == format.KindSurvivors) && f.Identity == l.identity
}

// Damage reports damage in this log.
func (l *Log) Damage(offset int64, reason string) error { return l.file.Damage(offset, reason) }
