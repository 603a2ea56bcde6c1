package stream

import (
	"encoding/binary"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Listener hears of a feed. It is called without a lock, and must not block.
type Listener interface {
	// Acknowledged says that all up to a sequence number is durable.
	Acknowledged(sequence uint64)
	// Changed says that [Stream.Slow] or [Stream.OutOfSpace] has changed.
	Changed()
	// Ended says that nothing more will be acknowledged.
	Ended(reason error)
}

// Feed is one zone's share of a stream. Its methods never wait.
type Feed struct {
	stream   *Stream
	token    uint64
	listener Listener

	// Stream.mu guards these.
	sent          uint64
	dirty, closed bool
}

// Feed starts to write to a replica that was opened with a token.
func (s *Stream) Feed(zone core.ZoneID, token uint64, listener Listener) (*Feed, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return nil, s.err
	}
	f := &Feed{stream: s, token: token, listener: listener}
	s.feeds[token] = f
	s.add(wire.Message{Kind: wire.Bind, Argument: token, Body: binary.LittleEndian.AppendUint64(nil, uint64(zone))})
	return f, nil
}

// Log queues an encoded batch. Its sequence number is 0 until the replica is sealed. The batch is head, which is
// copied, and then the bytes of tail. That may be nil, and is retained until it is sent.
func (f *Feed) Log(sequence uint64, head []byte, tail *memstore.Block) {
	s := f.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	if !f.advance(sequence) {
		return
	}
	length := len(head)
	if tail != nil {
		length += len(tail.Bytes())
	}
	if len(s.buffer) >= backlog { // One write may be far larger than the backlog.
		s.setBufferAside()
	}
	buffer := wire.Message{Kind: wire.Log, Argument: f.token}.AppendHeader(s.buffer, 8+length)
	s.queued(append(binary.LittleEndian.AppendUint64(buffer, sequence), head...))
	if tail != nil {
		s.setBufferAside()
		s.ahead.share(tail)
		s.noteBacklog()
	}
}

// Seal queues the news that the replica is whole.
func (f *Feed) Seal(seal replica.Seal) {
	f.stream.mu.Lock()
	defer f.stream.mu.Unlock()
	if f.advance(seal.Sequence) {
		f.stream.add(wire.Message{Kind: wire.Seal, Argument: f.token, Body: seal.Bytes()})
	}
}

func (f *Feed) advance(sequence uint64) bool {
	s := f.stream
	if f.closed || s.err != nil {
		return false
	}
	if f.sent = max(f.sent, sequence); !f.dirty {
		f.dirty, s.dirty = true, append(s.dirty, f)
		s.owed.Ring()
	}
	return true
}

// Close ends the feed. Its listener may still hear of what was under way.
func (f *Feed) Close() {
	s := f.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	f.end()
}

// end reports whether the feed was open. The caller holds the stream's lock.
func (f *Feed) end() bool {
	if f == nil || f.closed {
		return false
	}
	f.closed = true
	delete(f.stream.feeds, f.token)
	f.stream.add(wire.Message{Kind: wire.Unbind, Argument: f.token})
	return true
}
