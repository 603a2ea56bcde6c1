// Package stream is a master's connection to one backup server. Messages gather
// while the one before is being sent, so they travel in batches without a timer.
package stream

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// backlog is how many unsent bytes make Ready wait.
	backlog = 1 << 20
	// keptBuffer is the largest send buffer that is used again.
	keptBuffer   = 4 * backlog
	helloTimeout = 10 * time.Second
)

// Position counts a stream's messages. Position 0 is always durable.
type Position uint64

// Stream is safe for concurrent use. After an error it stays broken.
type Stream struct {
	address string
	conn    net.Conn
	running sync.WaitGroup
	wake    chan struct{} // Tells the sender of new messages.
	broken  chan struct{}
	durable atomic.Uint64
	blocked atomic.Bool // The backlog is full, or the stream is broken.
	full    atomic.Bool // The backup's device is.

	mu        sync.Mutex
	unsent    []byte
	ahead     net.Buffers   // Goes before unsent: what was given, and what preceded it.
	probes    []chan<- bool // Those that await an answer, oldest first.
	last      Position
	requested Position // Covered by a Flush.
	sent      event
	acked     event
	err       error // Set before broken is closed.
}

// event wakes those who wait for it to happen next. Stream.mu guards it.
type event struct{ happened chan struct{} }

func (e *event) next() <-chan struct{} {
	if e.happened == nil {
		e.happened = make(chan struct{})
	}
	return e.happened
}

func (e *event) fire() {
	if e.happened != nil {
		close(e.happened)
		e.happened = nil
	}
}

// Dial connects to a backup server.
func Dial(ctx context.Context, transport core.Transport, address string) (*Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, helloTimeout)
	defer cancel()
	conn, err := transport.Dial(ctx, address)
	if err != nil {
		return nil, fmt.Errorf("connect to backup server %s: %w", address, err)
	}
	reader := wire.NewReader(conn)
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	if err = wire.NewHello().Send(conn); err == nil {
		err = reader.ReadHello()
	}
	if !keep() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("greet backup server %s: %w", address, err)
	}

	s := &Stream{address: address, conn: conn, wake: make(chan struct{}, 1), broken: make(chan struct{})}
	s.full.Store(true) // It may have been since before this connection.
	s.running.Go(s.send)
	s.running.Go(func() { s.fail(s.receive(reader)) })
	return s, nil
}

// Ready waits while the backup is behind. Calling it before each write is what
// bounds memory: Log and CreateZone never wait, so they can run under a lock.
func (s *Stream) Ready(ctx context.Context) error {
	if !s.blocked.Load() {
		return nil
	}
	return s.await(ctx, &s.sent, func() bool { return !s.blocked.Load() })
}

// Log queues an encoded batch.
func (s *Stream) Log(zone core.ZoneID, batch []byte) Position {
	return s.queue(wire.Message{Kind: wire.Log, Argument: uint64(zone), Body: batch})
}

// Give is Log without a copy. The caller must not use the batch again.
func (s *Stream) Give(zone core.ZoneID, batch []byte) Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		s.ahead = append(s.ahead, wire.Message{Kind: wire.Log, Argument: uint64(zone), Body: batch}.AppendHeader(s.unsent), batch)
		s.unsent = nil
		s.blocked.Store(true)
		s.wakeSender()
	}
	s.last++
	return s.last
}

// CreateZone queues the creation of a zone.
func (s *Stream) CreateZone(zone core.ZoneID, label []byte) Position {
	return s.queue(wire.Message{Kind: wire.CreateZone, Argument: uint64(zone), Body: label})
}

func (s *Stream) queue(m wire.Message) Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(m)
	s.last++
	return s.last
}

func (s *Stream) add(m wire.Message) {
	if s.err != nil {
		return
	}
	if len(s.unsent) == 0 {
		s.wakeSender()
	}
	if s.unsent = m.Append(s.unsent); len(s.unsent) >= backlog {
		s.blocked.Store(true)
	}
}

func (s *Stream) wakeSender() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Err returns what broke the stream, or nil.
func (s *Stream) Err() error {
	select {
	case <-s.broken:
		return s.err
	default:
		return nil
	}
}

// Last returns the position of the newest message.
func (s *Stream) Last() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// IsDurable reports whether the backup server has acknowledged a position.
func (s *Stream) IsDurable(position Position) bool { return Position(s.durable.Load()) >= position }

// Wait returns once a position is durable on the backup server.
func (s *Stream) Wait(ctx context.Context, position Position) error {
	if s.IsDurable(position) {
		return nil
	}
	s.mu.Lock()
	last := s.last
	if s.requested < position && position <= last {
		s.requested = last
		s.add(wire.Message{Kind: wire.Flush, Argument: uint64(last)})
	}
	s.mu.Unlock()
	if position > last {
		return fmt.Errorf("position %d was not given by this connection", position)
	}
	return s.await(ctx, &s.acked, func() bool { return s.IsDurable(position) })
}

// await checks done, under the lock, each time that an event happens.
func (s *Stream) await(ctx context.Context, e *event, done func() bool) error {
	for {
		s.mu.Lock()
		if finished, err := done(), s.err; finished {
			s.mu.Unlock()
			return nil
		} else if err != nil {
			s.mu.Unlock()
			return err
		}
		next := e.next()
		s.mu.Unlock()
		select {
		case <-next:
		case <-s.broken:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close drops the connection, whatever is in flight.
func (s *Stream) Close() {
	s.fail(core.ErrClosed)
	s.running.Wait()
}
