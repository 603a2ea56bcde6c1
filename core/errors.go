package core

import (
	"errors"
	"fmt"
)

// Errors that several packages return, wrapped with their context. Match them
// with [errors.Is].
var (
	// ErrNotFound reports a log, zone or chunk that does not exist.
	ErrNotFound = errors.New("not found")
	// ErrExists reports a log or zone that exists already.
	ErrExists = errors.New("already exists")
	// ErrClosed reports a call on something that was closed.
	ErrClosed = errors.New("closed")
	// ErrNoSpace reports a device that is full.
	ErrNoSpace = errors.New("no space left on the device")
	// ErrNoMemory reports a master that is past its limit, or that the system gives no more.
	ErrNoMemory = errors.New("out of memory")
	// ErrLocked reports storage that another Device has open.
	ErrLocked = errors.New("in use by another process")
	// ErrRemoved reports storage that something else took away while a Device had
	// it open. See [PresenceChecker].
	ErrRemoved = errors.New("the storage was removed, renamed or replaced while in use")
	// ErrTooLarge reports a chunk or a batch beyond its limit.
	ErrTooLarge = errors.New("too large")
	// ErrUnavailable reports a call that the cluster cannot serve for now. It has
	// changed nothing, and may be made again.
	ErrUnavailable = errors.New("unavailable for now")
	// ErrUncertain reports a write that may or may not have taken effect.
	ErrUncertain = errors.New("the write may or may not have taken effect")
)

// DamageError reports stored bytes that were once durable and are now wrong or
// missing. Match it with [errors.As].
type DamageError struct {
	_ struct{}

	// Log is the name of the damaged log on its device. The names of a zone's
	// logs start with the zone's ID.
	Log string
	// Offset is the first byte that is known to be affected, or 0.
	Offset int64
	// Reason says what was found.
	Reason string
	// Err is the device's error if the bytes could not be read, and otherwise nil.
	Err error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("damage in log %s at offset %d: %s", e.Log, e.Offset, e.Reason)
}

func (e *DamageError) Unwrap() error { return e.Err }
