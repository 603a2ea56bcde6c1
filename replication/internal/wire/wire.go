// Package wire is the format of the messages between nodes.
//
//	| kind: 1 | body length: 4 | argument: 8 | body |
//
// Both ends of a connection open with Hello. The end that dialled then makes calls,
// one at a time:
//
//	Call → any number of Data, and then Done or Error
//
// A call of the method Stream never ends. From then on a master sends Bind, Log,
// Seal, Unbind, Flush and Probe without waiting, and the backup applies them in
// order. It answers only Flush and Probe, and what it refuses.
package wire

import (
	"encoding/binary"
	"io"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

// Kind says what a message is.
type Kind uint8

// The kinds of message. Hello and Error are the same in all protocol versions.
const (
	// Hello has the protocol's name and version as its argument, and as its body
	// the [Identity] of the node that was dialled.
	Hello Kind = 1 + iota
	// Error has an error as its body.
	Error
	// Beat says that the end that was dialled is at work, and not stuck or gone.
	Beat
	// Call has a [Method] as its argument, and the request as its body.
	Call
	// Data is a part of a reply.
	Data
	// Done ends a reply.
	Done

	// Bind has a token as its argument, and as its body the zone (8 bytes) that
	// the token was given for.
	Bind
	// Unbind has as its argument a token that is no longer in use.
	Unbind
	// Log has a token as its argument, and as its body a sequence number (8 bytes)
	// and a batch.
	Log
	// Seal has a token as its argument, and says that the replica is whole.
	Seal
	// Refused has a token as its argument, and an error as its body. It precedes
	// any Ack that covers a message with that token which was not applied.
	Refused
	// Flush asks for an Ack with its argument once all before it is durable.
	Flush
	// Ack answers a Flush, and all earlier ones.
	Ack
	// Full says that the backup's device is: no more puts without a Probe.
	Full
	// Probe asks whether the backup has room for as many bytes as its argument.
	Probe
	// Room answers a Probe with 1, which ends Full, or with 0.
	Room
)

// Method says what a Call asks for.
type Method uint64

// The methods. The packages that serve them define their requests and replies.
const (
	Ping Method = 1 + iota
	Stream
	Open
	Read
	Digest
	Inventory
	Forward
	Wait
	Sync
	Report
	Move
	Retarget
)

const (
	// HeaderSize is what a message takes beyond its body.
	HeaderSize = 13
	// MaxBody bounds the bodies that can hold a batch.
	MaxBody = chunklog.MaxBatchSize + smallBody
	// smallBody bounds the others.
	smallBody = 4096
)

// Message is a decoded message.
type Message struct {
	Kind     Kind
	Argument uint64
	Body     []byte
}

// Append appends the encoded message.
func (m Message) Append(dst []byte) []byte { return append(m.AppendHeader(dst, 0), m.Body...) }

// AppendHeader appends the header of a message whose body has more bytes to come.
func (m Message) AppendHeader(dst []byte, more int) []byte {
	dst = binary.LittleEndian.AppendUint32(append(dst, byte(m.Kind)), uint32(len(m.Body)+more))
	return binary.LittleEndian.AppendUint64(dst, m.Argument)
}

// Send writes the message on its own. A long one takes two writes.
func (m Message) Send(w io.Writer) error {
	if len(m.Body) <= 2*smallBody {
		_, err := w.Write(m.Append(make([]byte, 0, HeaderSize+len(m.Body))))
		return err
	}
	if _, err := w.Write(m.AppendHeader(nil, 0)); err != nil {
		return err
	}
	_, err := w.Write(m.Body)
	return err
}

// maxBody returns the longest body that a kind of message may have.
func maxBody(kind Kind) (int, bool) {
	switch kind {
	case Beat, Unbind, Flush, Ack, Full, Probe, Room:
		return 0, true
	case Hello, Error, Bind, Seal, Refused:
		return smallBody, true
	case Call, Data, Done, Log:
		return MaxBody, true
	default:
		return 0, false
	}
}
