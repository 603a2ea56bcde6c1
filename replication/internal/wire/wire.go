// Package wire is the protocol between a master and a backup server. Both sides
// open with Hello. The master then sends messages without waiting; the backup
// applies them in order, and answers only Flush and Probe.
//
//	| kind: 1 | body length: 4 | argument: 8 | body |
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

// Kind says what a message is.
type Kind uint8

// The kinds of message.
const (
	// Hello has the protocol's name and version as its argument.
	Hello Kind = 1 + iota
	// CreateZone has a zone ID as its argument, and the label as its body.
	CreateZone
	// Log has a zone ID as its argument, and a batch as its body.
	Log
	// Flush asks for an Ack with its argument once all before it is durable.
	Flush
	// Ack answers a Flush, and all earlier ones.
	Ack
	// Error has as its body the reason why the backup closes the connection.
	Error
	// Full says that the backup's device is: no more puts without a Probe.
	Full
	// Probe asks whether the backup has room for as many bytes as its argument.
	Probe
	// Room answers a Probe with 1, which ends Full, or with 0.
	Room
)

const (
	headerSize = 13
	// maxErrorText bounds the body of an Error.
	maxErrorText = 4096

	protocolName    = 0x524b5050 // "RKPP"
	protocolVersion = 1
)

// ErrProtocol is wrapped by errors that are the sender's fault.
var ErrProtocol = errors.New("protocol error")

// Message is a decoded message.
type Message struct {
	Kind     Kind
	Argument uint64
	Body     []byte
}

// NewHello returns the message that opens a connection.
func NewHello() Message { return Message{Kind: Hello, Argument: protocolName<<32 | protocolVersion} }

// NewError returns the message that reports err.
func NewError(err error) Message {
	text := err.Error()
	return Message{Kind: Error, Body: []byte(text[:min(len(text), maxErrorText)])}
}

// Append appends the encoded message.
func (m Message) Append(dst []byte) []byte { return append(m.AppendHeader(dst), m.Body...) }

// AppendHeader appends all of the message but its body.
func (m Message) AppendHeader(dst []byte) []byte {
	dst = binary.LittleEndian.AppendUint32(append(dst, byte(m.Kind)), uint32(len(m.Body)))
	return binary.LittleEndian.AppendUint64(dst, m.Argument)
}

// Send writes the message on its own.
func (m Message) Send(w io.Writer) error {
	_, err := w.Write(m.Append(nil))
	return err
}

// Unexpected returns the error for a message that the receiver has no use for.
// That of an Error is the sender's reason.
func (m Message) Unexpected() error {
	if m.Kind == Error {
		return fmt.Errorf("the peer reports %q", m.Body)
	}
	return fmt.Errorf("%w: unexpected message of kind %d", ErrProtocol, m.Kind)
}

// maxBody returns the longest body that a kind of message may have.
func maxBody(kind Kind) (int, bool) {
	switch kind {
	case Hello, Flush, Ack, Full, Probe, Room:
		return 0, true
	case CreateZone:
		return chunklog.MaxLabelSize, true
	case Log:
		return chunklog.MaxBatchSize, true
	case Error:
		return maxErrorText, true
	default:
		return 0, false
	}
}
