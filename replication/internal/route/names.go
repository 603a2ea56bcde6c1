package route

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

// Look visits names in order.
func (p *Pipeline) Look(ctx context.Context, list [][]byte, visit func(e names.Entry, found bool) error) error {
	p.begin(ctx)
	if err := p.Master.Look(&p.Caller, list, visit); !passing(err) {
		return err
	}
	return p.lookElsewhere(ctx, look, list, visit)
}

// Stat is Look without the values.
func (p *Pipeline) Stat(ctx context.Context, list [][]byte, visit func(size int, deadline int64, found bool) error) error {
	p.begin(ctx)
	err := p.Master.Look(&p.Caller, list, func(e names.Entry, found bool) error { return visit(len(e.Value), e.Deadline, found) })
	if !passing(err) {
		return err
	}
	return p.lookElsewhere(ctx, stat, list, func(e names.Entry, found bool) error {
		size, _ := binary.Uvarint(e.Value)
		return visit(int(size), e.Deadline, found)
	})
}

func (p *Pipeline) lookElsewhere(ctx context.Context, kind kind, list [][]byte, visit func(e names.Entry, found bool) error) error {
	op := operation{kind: kind, values: list}
	for _, name := range list {
		op.ids = append(op.ids, names.Place(core.Slot(name)))
	}
	chunks, err := p.fetch(ctx, op)
	for i := 0; i < len(chunks) && err == nil; i++ {
		e, found := names.Parse(chunks[i])
		err = visit(e, found)
	}
	return p.end(err)
}

// Change applies operations, and fills in an outcome for each.
func (p *Pipeline) Change(ctx context.Context, ops []names.Op, outcomes []names.Outcome) error {
	done, err := p.change(ctx, ops, outcomes)
	if err != nil && done > 0 {
		return uncertain(err)
	}
	return err
}

// SetEach is Change for sets without conditions, each of which succeeds or fails alone.
func (p *Pipeline) SetEach(ctx context.Context, ops []names.Op, outcomes []names.Outcome) {
	_, err := p.change(ctx, ops, outcomes)
	for i := 0; err != nil && i < len(ops); i++ {
		switch out := &outcomes[i]; {
		case out.Done || out.Err != nil:
		case len(ops) == 1 || errors.Is(err, core.ErrUncertain):
			out.Err = err
		case ctx.Err() != nil:
			out.Err = ctx.Err()
		default:
			p.SetEach(ctx, ops[i:i+1], outcomes[i:i+1])
		}
	}
}

// change returns on how many masters it has worked, if it fails.
func (p *Pipeline) change(ctx context.Context, ops []names.Op, outcomes []names.Outcome) (done int, err error) {
	p.begin(ctx)
	if err := p.Master.Change(ctx, &p.Caller, ops, outcomes); !passing(err) {
		return 0, p.end(err)
	}
	op := operation{kind: change, changes: ops, ids: make([]core.ChunkID, len(ops))}
	for i := range ops {
		op.ids[i] = names.Place(core.Slot(ops[i].Name))
	}
	done, err = p.scatter(ctx, op, func(places []int, r result) (err error) {
		for i := range places {
			if outcomes[places[i]], err = decodeOutcome(r.values[i]); err != nil {
				return uncertain(err)
			}
		}
		return nil
	})
	return done, p.end(err)
}

// ScanNames looks at about count names from a cursor on, and returns those that exist and the
// next cursor, or 0. A cursor is the place of a partition's first slot, plus the ID of a chunk.
func (p *Pipeline) ScanNames(ctx context.Context, cursor uint64, count int) (found [][]byte, next uint64, err error) {
	if count < 1 {
		return nil, 0, fmt.Errorf("cannot scan %d names: the count must be at least 1", count)
	}
	if !names.Space.Contains(core.ChunkID(cursor)) {
		return nil, 0, nil
	}
	start := names.Place(names.SlotAt(core.ChunkID(cursor)))
	from := core.ChunkID(cursor) - start
	err = p.eachPiece(ctx, start, func(owner directory.Process, piece core.Range) (bool, error) {
		if len(found) >= count {
			next = uint64(piece.First)
			return false, nil
		}
		r, err := p.run(ctx, owner, operation{kind: scanNames, ids: []core.ChunkID{from}, span: piece, count: min(count-len(found), maxScan)})
		if err != nil {
			return false, err
		}
		if found, from = append(found, r.values...), 0; r.count != 0 {
			next = uint64(piece.First) + uint64(r.count)
		}
		return r.count == 0, nil
	})
	return found, next, err
}

// CountNames counts all names, and those with a deadline.
func (p *Pipeline) CountNames(ctx context.Context) (all, expiring int64, err error) {
	err = p.eachPiece(ctx, 0, func(owner directory.Process, piece core.Range) (bool, error) {
		r, err := p.run(ctx, owner, operation{kind: countNames, span: piece})
		if len(r.ids) > 0 {
			all, expiring = all+int64(r.count), expiring+int64(r.ids[0])
		}
		return true, err
	})
	return all, expiring, err
}

// FlushNames deletes all names.
func (p *Pipeline) FlushNames(ctx context.Context) error {
	begun := false
	err := p.eachPiece(ctx, 0, func(owner directory.Process, piece core.Range) (bool, error) {
		begun = true
		_, err := p.run(ctx, owner, operation{kind: flushNames, span: piece})
		return true, err
	})
	if err != nil && begun {
		return uncertain(err)
	}
	return err
}

// eachPiece calls visit for the slots of one partition after another, while that says so. It calls
// it again after an error that passes.
func (p *Pipeline) eachPiece(ctx context.Context, from core.ChunkID, visit func(directory.Process, core.Range) (bool, error)) error {
	p.begin(ctx)
	for more, confirmed := true, false; more && names.Space.Contains(from); {
		err := p.retry(ctx, func() (err error) {
			state := p.Directory.State()
			if _, covered := state.Tree.Find(from); !covered && !confirmed {
				if state, err = p.confirm(ctx); err != nil {
					return err
				}
				confirmed = true
			}
			piece, ok := state.Tree.From(from)
			if more = ok && names.Space.Contains(piece.First); !more {
				return nil
			}
			owner, err := ownerOf(state, piece.Zone)
			if err == nil {
				more, err = visit(owner, core.Range{First: max(from, piece.First), Last: piece.Last})
			}
			if err == nil {
				from = piece.Last + 1
			}
			return err
		})
		if err != nil {
			return p.end(err)
		}
		p.begin(ctx) // Each partition is progress.
	}
	return nil
}

// applyToNames is apply for the operations on names.
func (r *Router) applyToNames(ctx context.Context, c *master.Caller, op operation) (res result, err error) {
	switch op.kind {
	case look, stat:
		room := op.room()
		err = r.Master.Look(c, op.values, func(e names.Entry, found bool) error {
			var chunk []byte
			if op.kind == stat && found {
				e.Value = binary.AppendUvarint(nil, uint64(len(e.Value)))
			}
			if room -= len(e.Value); room < 0 {
				return errTooLarge
			} else if e.Name = nil; found {
				chunk = e.Append(nil)
			}
			res.values = append(res.values, chunk)
			return nil
		})
	case change:
		outcomes := make([]names.Outcome, len(op.changes))
		if err = r.Master.Change(ctx, c, op.changes, outcomes); err == nil {
			for _, outcome := range outcomes {
				res.values = append(res.values, encodeOutcome(outcome))
			}
		}
	case scanNames:
		if len(op.ids) != 1 {
			return res, errMalformed
		}
		var next core.ChunkID
		res.values, next, err = r.Master.ScanNames(c, op.span, op.ids[0], op.count)
		res.count = int(next)
	case countNames:
		var expiring int
		if res.count, expiring, err = r.Master.CountNames(c, op.span); err == nil {
			res.ids = []core.ChunkID{core.ChunkID(expiring)}
		}
	case flushNames:
		err = r.Master.FlushNames(ctx, c, op.span)
	}
	return res, err
}

// Operations on names and their outcomes travel as the values of chunks:
//
//	operation: kind: 1 | flags: 1 | number: 8 | entry
//	outcome:   state: 1 | number: 8 | previous value
const (
	opHeader      = 10
	outcomeHeader = 9

	outcomeDone        = 1 << 0
	outcomeHasPrevious = 1 << 1
	// The rest of the state is 0, or 1 plus an index of outcomeErrors.
	outcomeErrorShift = 2
)

// outcomeErrors only ever grows at its end.
var outcomeErrors = []error{names.ErrNotInteger, names.ErrOverflow, names.ErrTooLong, core.ErrTooLarge, core.ErrNoMemory}

// appendOpHead appends an operation up to where its value begins.
func appendOpHead(dst []byte, op *names.Op) []byte {
	dst = slices.Grow(dst, opHeader+names.MaxOverhead+len(op.Name))
	head := names.Entry{Name: op.Name, Deadline: op.Deadline}
	return head.Append(le.AppendUint64(append(dst, byte(op.Kind), byte(op.Flags)), uint64(op.Number)))
}

func decodeOps(values [][]byte) ([]names.Op, error) {
	ops := make([]names.Op, len(values))
	for i, encoded := range values {
		if !decodeOp(encoded, &ops[i]) {
			return nil, errMalformed
		}
	}
	return ops, nil
}

func decodeOp(encoded []byte, op *names.Op) (ok bool) {
	if len(encoded) < opHeader {
		return false
	}
	op.Kind, op.Flags, op.Number = names.Kind(encoded[0]), names.Flags(encoded[1]), int64(le.Uint64(encoded[2:]))
	op.Entry, ok = names.Parse(encoded[opHeader:])
	return ok && op.Kind >= names.Set && op.Kind <= names.Expire
}

func encodeOutcome(o names.Outcome) []byte {
	var state byte
	if o.Done {
		state |= outcomeDone
	}
	if o.Previous != nil {
		state |= outcomeHasPrevious
	}
	if o.Err != nil {
		state = byte(1+max(slices.IndexFunc(outcomeErrors, func(err error) bool { return errors.Is(o.Err, err) }), 0)) << outcomeErrorShift
		o.Previous = nil
	}
	return bulk.Append(le.AppendUint64([]byte{state}, uint64(o.Number)), o.Previous)
}

func decodeOutcome(encoded []byte) (o names.Outcome, err error) {
	if len(encoded) < outcomeHeader || int(encoded[0]>>outcomeErrorShift) > len(outcomeErrors) {
		return o, errMalformed
	}
	o.Done, o.Number = encoded[0]&outcomeDone != 0, int64(le.Uint64(encoded[1:]))
	if encoded[0]&outcomeHasPrevious != 0 {
		o.Previous = encoded[outcomeHeader:]
	}
	if code := encoded[0] >> outcomeErrorShift; code != 0 {
		o.Err = outcomeErrors[code-1]
	}
	return o, nil
}
