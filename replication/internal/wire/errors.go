package wire

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ramkeep/ramkeep/core"
)

// The errors that only nodes tell each other.
var (
	// ErrProtocol is wrapped by errors that are the sender's fault.
	ErrProtocol = errors.New("protocol error")
	// ErrStranger reports a node that is not the one that was dialled.
	ErrStranger = errors.New("wrong node")
	// ErrStale reports a request that rests on older metadata than a backup has seen.
	ErrStale = errors.New("outdated")
	// ErrNotServed reports a zone that a node does not serve, or not now.
	ErrNotServed = errors.New("not served here")
)

// An error travels as a byte that says what it matches, and then its text. The
// byte is damageCode, an index of causes, or else means nothing.
const (
	damageCode = 0xfe
	noCode     = 0xff
)

// causes only ever grows at its end.
var causes = []error{
	core.ErrUncertain, core.ErrNoSpace, core.ErrUnavailable, core.ErrNotFound, core.ErrTooLarge,
	ErrStale, ErrNotServed, core.ErrClosed, ErrStranger, core.ErrNoMemory,
}

// NewError returns the message that reports err.
func NewError(err error) Message {
	text := err.Error()
	return Message{Kind: Error, Body: append([]byte{codeOf(err)}, text[:min(len(text), smallBody-1)]...)}
}

func codeOf(err error) byte {
	if !errors.Is(err, core.ErrUncertain) && errors.As(err, new(*core.DamageError)) {
		return damageCode
	}
	for code, cause := range causes {
		if errors.Is(err, cause) {
			return byte(code)
		}
	}
	return noCode
}

// PeerError is an error that a peer has reported.
type PeerError struct {
	text  string
	cause error
}

func (e *PeerError) Error() string { return e.text }

func (e *PeerError) Unwrap() error { return e.cause }

// Err returns the error that an Error or Refused message reports.
func (m Message) Err() error {
	if len(m.Body) == 0 {
		return fmt.Errorf("%w: an error without a reason", ErrProtocol)
	}
	err := &PeerError{text: strings.ToValidUTF8(string(m.Body[1:]), "?")}
	if code := int(m.Body[0]); code == damageCode {
		err.cause = &core.DamageError{Reason: err.text}
	} else if code < len(causes) {
		err.cause = causes[code]
	}
	return err
}

// Unexpected returns the error for a message that the receiver has no use for.
// That of an Error is the sender's reason.
func (m Message) Unexpected() error {
	if m.Kind == Error {
		return m.Err()
	}
	return fmt.Errorf("%w: unexpected message of kind %d", ErrProtocol, m.Kind)
}
