package core

import (
	"errors"
	"fmt"
	"time"
)

// The limits of a named chunk. That of the value is Redis's.
const (
	MaxNameSize  = 1 << 20
	MaxValueSize = 512 << 20
)

// The errors of calls on named chunks.
var (
	// ErrValueTooLarge reports a value that would exceed [MaxValueSize]. It wraps [ErrTooLarge].
	ErrValueTooLarge = fmt.Errorf("the value is %w: the limit is %d bytes", ErrTooLarge, MaxValueSize)
	// ErrNotInteger and ErrOverflow report an increment that cannot be made.
	ErrNotInteger = errors.New("value is not an integer or out of range")
	ErrOverflow   = errors.New("increment or decrement would overflow")
)

// Entry is a name with its value.
type Entry struct {
	_ struct{}

	Name, Value []byte
	// Deadline is the zero time if there is none.
	Deadline time.Time
}

// DeadlineMillis returns a deadline as it is stored and sent: in Unix milliseconds, or 0 for none.
// It takes a time at or before the epoch for one just after it, which has passed as well.
func DeadlineMillis(deadline time.Time) int64 {
	if deadline.IsZero() {
		return 0
	}
	return max(deadline.UnixMilli(), 1)
}

// DeadlineAt is the inverse of [DeadlineMillis].
func DeadlineAt(millis int64) time.Time {
	if millis == 0 {
		return time.Time{}
	}
	return time.UnixMilli(millis)
}

// Condition says when a call on a name applies. Conditions can be combined.
type Condition uint8

// The conditions. The zero value always holds. The numbers are part of the protocol between nodes.
const (
	// IfMissing and IfPresent are about the name for Set, and about its deadline for Expire.
	IfMissing Condition = 1 << iota
	IfPresent
	// IfLater and IfSooner are for Expire. No deadline is later than any.
	IfLater
	IfSooner
)

// SetOptions change how a name is set.
type SetOptions struct {
	_ struct{}

	If Condition
	// Deadline replaces the name's, unless KeepDeadline is set.
	Deadline     time.Time
	KeepDeadline bool
	// Previous asks for the old value.
	Previous bool
}
