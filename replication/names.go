package replication

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

// Names is the named chunks: the keys that Redis clients see. They have no chunk IDs.
//
// Those of a [Store] behave as it does, and those of a [Pipeline] as that does. In a call on
// several names, those of one master change or are read at one instant. Names with one hash tag
// always have one master: see [core.Slot].
//
// A deadline counts in whole milliseconds, by the clock of the name's master. Once it has passed,
// the name is missing. The zero time stands for none.
type Names struct {
	// Only one is set.
	store    *Store
	pipeline *Pipeline
}

// Names returns the store's named chunks.
func (s *Store) Names() Names { return Names{store: s} }

// Names returns the named chunks, reached through the pipeline.
func (p *Pipeline) Names() Names { return Names{pipeline: p} }

const conditions = core.IfMissing | core.IfPresent | core.IfLater | core.IfSooner

func (n Names) open() *Pipeline {
	if n.pipeline != nil {
		return n.pipeline
	}
	return n.store.Pipeline()
}

// settleRead is [Pipeline.settleRead], unless that is left to the caller.
func (n Names) settleRead(ctx context.Context, p *Pipeline, err error) error {
	if n.pipeline != nil {
		return err
	}
	return p.settleRead(ctx, err)
}

// Get returns a copy of a name's value. It is nil only if the name is missing.
func (n Names) Get(ctx context.Context, name []byte) ([]byte, error) {
	values, err := n.GetAll(ctx, name)
	if err != nil {
		return nil, err
	}
	return values[0], nil
}

// GetAll is Get for several names.
func (n Names) GetAll(ctx context.Context, list ...[]byte) (values [][]byte, err error) {
	err = n.Visit(ctx, list, func(e core.Entry, found bool) error {
		if values = append(values, nil); found {
			values[len(values)-1] = bulk.Clone(e.Value)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return values, nil
}

// Deadline returns a name's deadline, and whether the name exists.
func (n Names) Deadline(ctx context.Context, name []byte) (deadline time.Time, found bool, err error) {
	err = n.Stat(ctx, [][]byte{name}, func(_ int, at time.Time, exists bool) error {
		deadline, found = at, exists
		return nil
	})
	if err != nil {
		return time.Time{}, false, err
	}
	return deadline, found, nil
}

// Visit calls visit for each name in turn, until that returns an error. What it is shown holds only
// if Visit succeeds. Writers wait meanwhile, so visit must not block or use the store. It must
// neither change nor keep the value.
func (n Names) Visit(ctx context.Context, list [][]byte, visit func(e core.Entry, found bool) error) error {
	p, i := n.open(), 0
	return n.settleRead(ctx, p, p.route.Look(ctx, list, func(e names.Entry, found bool) error {
		entry := core.Entry{Name: list[i], Value: e.Value}
		if i++; e.Deadline != 0 {
			entry.Deadline = time.UnixMilli(e.Deadline)
		}
		return visit(entry, found)
	}))
}

// Stat is [Names.Visit] for the lengths of the values and the deadlines. It fetches no value from
// another master.
func (n Names) Stat(ctx context.Context, list [][]byte, visit func(size int, deadline time.Time, found bool) error) error {
	p := n.open()
	return n.settleRead(ctx, p, p.route.Stat(ctx, list, func(size int, deadline int64, found bool) error {
		return visit(size, core.DeadlineAt(deadline), found)
	}))
}

// Set gives a name a value, and reports whether the condition held. If it is asked for, previous is
// the old value either way, or nil if there was none.
func (n Names) Set(ctx context.Context, name, value []byte, options core.SetOptions) (done bool, previous []byte, err error) {
	op := names.Op{Kind: names.Set, Entry: names.Entry{Name: name, Value: value}, Flags: names.Flags(options.If & conditions)}
	if options.KeepDeadline {
		op.Flags |= names.KeepDeadline
	} else {
		op.Deadline = core.DeadlineMillis(options.Deadline)
	}
	if options.Previous {
		op.Flags |= names.Previous
	}
	out, err := n.changeOne(ctx, op)
	return out.Done, out.Previous, err
}

// SetAll gives names their values and deadlines.
func (n Names) SetAll(ctx context.Context, entries ...core.Entry) error {
	p := n.open()
	p.addSets(entries)
	_, _, err := n.change(ctx, p)
	return err
}

// SetEach is [Names.SetAll] for entries that succeed or fail alone. It appends an error for each to dst.
func (p *Pipeline) SetEach(ctx context.Context, dst []error, entries []core.Entry) []error {
	p.addSets(entries)
	p.route.SetEach(ctx, p.ops, p.blankOutcomes())
	for i := range p.outcomes {
		dst = append(dst, p.outcomes[i].Err)
	}
	p.forgetOps()
	return dst
}

func (p *Pipeline) addSets(entries []core.Entry) {
	for _, e := range entries {
		p.ops = append(p.ops, names.Op{Kind: names.Set, Entry: names.Entry{Name: e.Name, Value: e.Value, Deadline: core.DeadlineMillis(e.Deadline)}})
	}
}

func (p *Pipeline) blankOutcomes() []names.Outcome {
	p.outcomes = slices.Grow(p.outcomes[:0], len(p.ops))[:len(p.ops)] // forgetOps has cleared them.
	return p.outcomes
}

func (p *Pipeline) forgetOps() {
	const kept = 4096
	clear(p.ops)
	clear(p.outcomes)
	if p.ops = p.ops[:0]; cap(p.ops) > kept {
		p.ops, p.outcomes = nil, nil
	}
}

// Delete removes those of the names that exist, and returns their number.
func (n Names) Delete(ctx context.Context, list ...[]byte) (int, error) {
	p := n.open()
	for _, name := range list {
		p.ops = append(p.ops, names.Op{Kind: names.Delete, Entry: names.Entry{Name: name}})
	}
	_, done, err := n.change(ctx, p)
	return done, err
}

// Take removes a name, and returns its value, or nil if it was missing.
func (n Names) Take(ctx context.Context, name []byte) ([]byte, error) {
	out, err := n.changeOne(ctx, names.Op{Kind: names.Delete, Entry: names.Entry{Name: name}, Flags: names.Previous})
	return out.Previous, err
}

// Increment adds to a value that is a decimal integer, and returns the sum. A missing name counts as 0.
// It may fail with [core.ErrNotInteger] or [core.ErrOverflow].
func (n Names) Increment(ctx context.Context, name []byte, delta int64) (int64, error) {
	out, err := n.changeOne(ctx, names.Op{Kind: names.Increment, Entry: names.Entry{Name: name}, Number: delta})
	return out.Number, err
}

// Append adds to the end of a value, which may be missing, and returns the new length. Like every
// change, it logs the whole value.
func (n Names) Append(ctx context.Context, name, suffix []byte) (int, error) {
	out, err := n.changeOne(ctx, names.Op{Kind: names.Append, Entry: names.Entry{Name: name, Value: suffix}})
	return int(out.Number), err
}

// Overwrite puts bytes into a value at an offset, and returns the new length. A value that is missing
// or too short is first filled up with zeros, unless there are no bytes.
func (n Names) Overwrite(ctx context.Context, name []byte, offset int64, data []byte) (int, error) {
	if offset < 0 {
		return 0, fmt.Errorf("the offset %d is negative", offset)
	}
	out, err := n.changeOne(ctx, names.Op{Kind: names.Overwrite, Entry: names.Entry{Name: name, Value: data}, Number: offset})
	return int(out.Number), err
}

// Expire replaces a name's deadline, and reports whether the name exists and the condition held.
func (n Names) Expire(ctx context.Context, name []byte, deadline time.Time, condition core.Condition) (bool, error) {
	out, err := n.changeOne(ctx, names.Op{
		Kind: names.Expire, Entry: names.Entry{Name: name, Deadline: core.DeadlineMillis(deadline)}, Flags: names.Flags(condition & conditions),
	})
	return out.Done, err
}

// Scan returns about count names, or fewer, and the cursor from which to go on. A scan starts from 0,
// and has ended when next is 0. It returns each name that exists all the while, once or more.
func (n Names) Scan(ctx context.Context, cursor uint64, count int) (found [][]byte, next uint64, err error) {
	p := n.open()
	found, next, err = p.route.ScanNames(ctx, cursor, count)
	if err := n.settleRead(ctx, p, err); err != nil {
		return nil, 0, err
	}
	return found, next, nil
}

// Count returns the number of names. It takes one partition after another, and counts names that
// have expired a moment ago.
func (n Names) Count(ctx context.Context) (int64, error) {
	all, _, err := n.CountExpiring(ctx)
	return all, err
}

// CountExpiring is Count, and also counts those with a deadline.
func (n Names) CountExpiring(ctx context.Context) (all, expiring int64, err error) {
	p := n.open()
	all, expiring, err = p.route.CountNames(ctx)
	return all, expiring, n.settleRead(ctx, p, err)
}

// Clear deletes all names, step by step. Those that are set meanwhile may stay.
func (n Names) Clear(ctx context.Context) error {
	p := n.open()
	if err := p.route.FlushNames(ctx); err != nil || n.pipeline != nil {
		return err
	}
	return p.settle(ctx, nil)
}

func (n Names) changeOne(ctx context.Context, op names.Op) (names.Outcome, error) {
	p := n.open()
	p.ops = append(p.ops, op)
	out, _, err := n.change(ctx, p)
	return out, err
}

// change applies the pipeline's ops, and returns the first outcome, and how many are done.
func (n Names) change(ctx context.Context, p *Pipeline) (first names.Outcome, done int, err error) {
	err = p.route.Change(ctx, p.ops, p.blankOutcomes())
	var refusal error
	for i, out := range p.outcomes {
		if i == 0 {
			first = out
		}
		if out.Done {
			done++
		} else if out.Err != nil {
			refusal = out.Err
		}
	}
	p.forgetOps()

	switch {
	case err != nil:
	case refusal != nil && done > 0:
		err = fmt.Errorf("%w: %s", core.ErrUncertain, refusal.Error())
	case refusal != nil: // That rests on the value that was found.
		err = cmp.Or(n.settleRead(ctx, p, nil), refusal)
	case n.pipeline == nil:
		err = p.settle(ctx, nil)
	}
	if err != nil {
		return names.Outcome{}, 0, err
	}
	return first, done, nil
}
