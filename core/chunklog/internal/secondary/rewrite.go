package secondary

import (
	"context"
	"slices"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// Seal closes a segment to the writer, so that it can be rewritten. It reports
// false if the segment has changed since the checkpoint that listed it.
func (l *Log) Seal(segment *format.Segment) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := l.table.at(segment.Slot); now.Number != segment.Number || now.Used != segment.Used || l.filling == segment.Slot {
		return false
	}
	l.table.seal(segment.Slot)
	l.publish()
	return true
}

// Rewrite copies the live entries of sealed segments to segments of survivors,
// makes those durable, and puts them in the victims' place in the table. It
// returns the bytes that it wrote. One Rewrite at a time may run beside the writer.
//
// A crash undoes all this until the next checkpoint is durable, so only then may
// the caller Release the victims' slots. An error leaves the table as it was.
func (l *Log) Rewrite(ctx context.Context, memory *Memory, victims []format.Segment, keepLive func([]format.Entry) []format.Entry) (int64, error) {
	r := rewriter{log: l, sampler: newSampler(l.env.SegmentSize), memory: &memory.survivors}
	if tail, ok := l.roomiestSurvivors(victims); ok {
		r.outputs = append(r.outputs, tail)
	}
	var inherited int64
	err := l.Read(ctx, memory, victims, Visitor{
		Frame: func(victim *format.Segment, _ int64) { inherited = total(&victim.Ages).Written },
		Entries: func(entries []format.Entry) (err error) {
			entries = keepLive(entries)
			for i := 0; i < len(entries) && err == nil; i++ {
				err = r.add(&entries[i], inherited)
			}
			return err
		},
	})
	if err == nil {
		r.endFrame()
		err = r.endWrite()
	}
	if err == nil && r.written > 0 {
		err = l.file.Sync()
	}
	if err != nil {
		l.Release()
		return r.written, err
	}
	l.replace(victims, r.outputs, r.samples)
	return r.written, nil
}

// roomiestSurvivors returns the segment that the last rewrite left unfinished.
func (l *Log) roomiestSurvivors(victims []format.Segment) (tail format.Segment, found bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.table.slots {
		isVictim := slices.ContainsFunc(victims, func(v format.Segment) bool { return v.Number == s.Number })
		if s.Survivors && !isVictim && s.Used < l.env.SegmentSize && (!found || s.Used < tail.Used) {
			tail, found = s, true
		}
	}
	return tail, found
}

// hold starts a segment of survivors in a slot that the writer then leaves alone.
func (l *Log) hold() format.Segment {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := format.Segment{Slot: l.table.lowestFree(), Number: l.table.nextNumber, Survivors: true, Created: l.env.Now().UnixNano()}
	l.table.held = append(l.table.held, s.Slot)
	l.table.nextNumber++
	l.publish()
	return s
}

func (l *Log) replace(victims, outputs []format.Segment, samples []format.Sample) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.table.held = l.table.held[:0]
	for _, s := range victims {
		l.table.remove(s.Slot)
		l.table.held = append(l.table.held, s.Slot)
	}
	for _, s := range outputs {
		if l.table.at(s.Slot).Number != 0 {
			l.table.remove(s.Slot) // It was continued.
		}
		l.table.add(s)
	}
	l.samples = append(l.samples, samples...)
	l.edited = true
	l.publish()
}

// Release frees the slots of the last Rewrite's victims.
func (l *Log) Release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.table.held = l.table.held[:0]
	l.publish()
}

// rewriter packs survivors, with one write for each segment that it adds to.
type rewriter struct {
	log     *Log
	memory  *disk.Buffer
	encoder format.Encoder
	sampler sampler
	write   write // Goes to the last of outputs.
	frame   []byte
	band    format.Band // The last entries of the frame, which share their time.

	outputs []format.Segment
	samples []format.Sample
	written int64
}

// add takes a survivor. One without a timestamp is as old as its old segment.
func (r *rewriter) add(e *format.Entry, written int64) error {
	if e.Time != 0 {
		written = int64(e.Time) * 1e9
	}
	for more := true; more; {
		if need := e.LeastRoom(); need > cap(r.frame)-len(r.frame) {
			if err := r.nextFrame(need); err != nil {
				return err
			}
		}
		if written != r.band.Written {
			r.endBand()
			r.band.Written = written
		}
		rest, before := e.Cut(cap(r.frame)-len(r.frame)), len(r.frame)
		r.frame = r.encoder.Append(r.frame, e)
		r.band.Bytes += int64(len(r.frame) - before)
		r.sampler.note(e)
		more = e.Continue(rest)
	}
	return nil
}

func (r *rewriter) last() *format.Segment { return &r.outputs[len(r.outputs)-1] }

func (r *rewriter) endBand() {
	addAge(&r.last().Ages, r.band)
	r.band.Bytes = 0
}

func (r *rewriter) nextFrame(need int) error {
	r.endFrame()
	env := r.log.env
	r.encoder = format.NewEncoder(r.log.zone, env.Checksums)
	if r.frame = r.write.begin(env, need); r.frame != nil {
		return nil
	}
	if err := r.endWrite(); err != nil {
		return err
	}
	if len(r.outputs) == 0 || r.last().Used+format.FrameSize(need, env.Disk.Block) > env.SegmentSize {
		r.outputs = append(r.outputs, r.log.hold())
	}
	buf, err := r.memory.Bytes(env.SegmentSize)
	if err != nil {
		return err
	}
	segment := r.last()
	r.write = write{buf: buf[: 0 : env.SegmentSize-segment.Used], offset: int64(segment.Slot)*env.SegmentSize + segment.Used, segment: segment.Number}
	r.frame = r.write.begin(env, need)
	return nil
}

func (r *rewriter) endFrame() {
	if r.frame != nil {
		r.write.seal(r.log.env, r.frame, format.Header{Kind: format.KindSurvivors, Identity: r.log.identity, Synced: r.log.Durable()})
		r.frame = nil
	}
}

func (r *rewriter) endWrite() error {
	w := r.write
	if len(w.buf) == 0 {
		return nil
	}
	if err := r.log.reserve(w.end(), disk.ForSurvivors); err != nil {
		return err
	}
	if err := r.log.file.Write(w.buf, w.offset); err != nil {
		return err
	}
	r.endBand()
	r.samples = r.sampler.drain(r.samples, w.segment)
	r.last().Used += int64(len(w.buf))
	r.written += int64(len(w.buf))
	r.write = write{}
	return nil
}
