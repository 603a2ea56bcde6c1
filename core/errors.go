package core

import "errors"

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
	// ErrLocked reports storage that another Device has open.
	ErrLocked = errors.New("in use by another process")
	// ErrTooLarge reports a chunk or a batch beyond its limit.
	ErrTooLarge = errors.New("too large")
)
