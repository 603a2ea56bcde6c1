package names

import (
	"fmt"
	"math"
	"strconv"

	"github.com/ramkeep/ramkeep/core"
)

// The errors of single operations.
var (
	ErrNotInteger = core.ErrNotInteger
	ErrOverflow   = core.ErrOverflow
	ErrTooLong    = core.ErrValueTooLarge
)

// Kind says what an operation does. The numbers are part of the protocol.
type Kind uint8

// The kinds of operation.
const (
	// Set writes Value, with Deadline.
	Set Kind = 1 + iota
	Delete
	// Increment adds Number to a decimal value.
	Increment
	// Append adds Value at the end, and Overwrite puts it at the offset Number.
	Append
	Overwrite
	// Expire gives a name Deadline, which may be none.
	Expire
)

// Flags change what an operation does. The numbers are part of the protocol.
type Flags uint8

// The flags. The first two are about the name for Set, and about its deadline for Expire.
const (
	IfMissing = Flags(core.IfMissing)
	IfPresent = Flags(core.IfPresent)
	// IfLater and IfSooner compare deadlines, of which none is the latest.
	IfLater            = Flags(core.IfLater)
	IfSooner           = Flags(core.IfSooner)
	KeepDeadline Flags = 1 << iota
	// Previous asks for the old value.
	Previous
)

// Op is a change to one name.
type Op struct {
	Entry
	Kind   Kind
	Flags  Flags
	Number int64
}

// Outcome is the result of an Op.
type Outcome struct {
	// Done says that it has applied, and Number is the new integer, or the new length.
	Done   bool
	Number int64
	// Previous is nil if there was none, or if it was not asked for.
	Previous []byte
	Err      error
}

// Action is what is to become of a name.
type Action uint8

// The actions.
const (
	Leave Action = iota
	Write
	Remove
)

// Grows reports whether the operation is refused when memory is short.
func (op *Op) Grows() bool { return op.Kind != Delete && op.Kind != Expire }

// KeepsValue reports whether the operation writes the old value again, with a change.
func (op *Op) KeepsValue() bool {
	return op.Kind == Append || op.Kind == Overwrite || op.Kind == Expire
}

// MayReach reports whether the chunk that the operation writes may have so many bytes, whatever the old value.
func (op *Op) MayReach(size int) bool {
	return op.KeepsValue() || MaxOverhead+len(op.Name)+max(len(op.Value), maxDigits) >= size
}

// Apply works out an operation on an entry, which is nil if the name is missing or has expired. For Write it
// describes the new chunk in next, which must be empty. It copies no value: next and out.Previous point into old.
func (op *Op) Apply(old *Entry, now func() int64, next *Draft, out *Outcome) Action {
	*out, next.name = Outcome{}, op.Name
	var oldValue []byte
	if old != nil {
		oldValue, next.deadline = old.Value, old.Deadline
	}
	if op.Flags&Previous != 0 {
		out.Previous = oldValue
	}
	switch op.Kind {
	case Set:
		if !op.allows(old != nil) {
			return Leave
		}
		next.data = op.Value
		if op.Flags&KeepDeadline == 0 {
			next.deadline = op.Deadline
		}
	case Delete:
		out.Done = old != nil
		return Remove
	case Expire:
		if old == nil || !op.allows(old.Deadline != 0) || !op.moves(old.Deadline) {
			return Leave
		}
		next.Kept, next.deadline = oldValue, op.Deadline
	case Increment:
		if out.Number, out.Err = add(old, op.Number); out.Err != nil {
			return Leave
		}
		next.setNumber(out.Number)
		out.Done = true
		return Write
	case Append:
		return op.splice(oldValue, int64(len(oldValue)), next, out)
	case Overwrite:
		if len(op.Value) == 0 {
			out.Number = int64(len(oldValue))
			return Leave
		}
		return op.splice(oldValue, op.Number, next, out)
	default:
		out.Err = fmt.Errorf("unknown operation %d", op.Kind)
		return Leave
	}
	out.Done = true
	if op.Deadline != 0 && op.Deadline <= now() {
		return Remove
	}
	return Write
}

func (op *Op) allows(present bool) bool {
	return present && op.Flags&IfMissing == 0 || !present && op.Flags&IfPresent == 0
}

func (op *Op) moves(from int64) bool {
	to := op.Deadline
	later, sooner := from != 0 && (to == 0 || to > from), to != 0 && (from == 0 || to < from)
	return (later || op.Flags&IfLater == 0) && (sooner || op.Flags&IfSooner == 0)
}

func (op *Op) splice(oldValue []byte, offset int64, next *Draft, out *Outcome) Action {
	if offset < 0 || offset > MaxValue-int64(len(op.Value)) {
		out.Err = ErrTooLong
		return Leave
	}
	next.Kept, next.offset, next.data = oldValue, int(offset), op.Value
	out.Done, out.Number = true, int64(next.valueLength())
	return Write
}

func add(old *Entry, delta int64) (int64, error) {
	var n int64
	if old != nil {
		var ok bool
		if n, ok = parseInteger(old.Value); !ok {
			return 0, ErrNotInteger
		}
	}
	if delta > 0 && n > math.MaxInt64-delta || delta < 0 && n < math.MinInt64-delta {
		return 0, ErrOverflow
	}
	return n + delta, nil
}

// parseInteger takes only what formatting an integer gives: no plus, and no leading zero.
func parseInteger(text []byte) (int64, bool) {
	var digits [maxDigits]byte
	if len(text) > len(digits) {
		return 0, false
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil && string(strconv.AppendInt(digits[:0], n, 10)) == string(text)
}
