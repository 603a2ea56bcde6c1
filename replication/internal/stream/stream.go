// Package stream is a master's connection to one backup, which all its zones
// share. Messages gather while the one before is being sent, so they travel in
// batches without a timer. Nothing is kept once it is sent.
package stream

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// backlog is how many unsent bytes make a stream blocked.
	backlog = 1 << 20
	// keptBuffer is the largest send buffer that is used again.
	keptBuffer = 4 * backlog
)

// Limits say when a backup that owes an answer is in trouble. Zero means never.
type Limits struct {
	// Silence breaks the stream.
	Silence time.Duration
	// Slow is how long a backup that is at work may take before it counts as slow.
	Slow time.Duration
}

// Stream is safe for concurrent use. After an error it stays broken.
type Stream struct {
	address string
	conn    *peer.Conn
	running sync.WaitGroup
	unsent  event.Bell
	owed    event.Bell // Wakes the watchdog.
	broken  chan struct{}
	// drained fires when the stream may no longer be blocked.
	drained event.Event

	blocked atomic.Bool // The backlog is full.
	full    atomic.Bool // The backup's device may be full, so puts must ask first.
	// outOfSpace says that a probe has confirmed full.
	outOfSpace atomic.Bool
	slow       atomic.Bool
	heard      atomic.Bool // Since the watchdog last looked.

	mu     sync.Mutex
	buffer []byte
	ahead  queue // It is sent before buffer.
	feeds  map[uint64]*Feed
	// dirty has the feeds that have sent something since the last Flush.
	dirty []*Feed
	// flushes and probes await their answers, oldest first.
	flushes   []flush
	probes    []*probe
	lastFlush uint64
	// recheck is the size of the probe that is repeated until the backup has room, or 0. That is how both
	// ends learn that a full disk has been cleared while nobody writes.
	recheck int64
	err     error // Set before broken is closed.
}

// flush is what one Flush message covers.
type flush struct {
	number uint64
	sent   []progress
}

type progress struct {
	feed     *Feed
	sequence uint64
}

// Dial connects to a backup.
func Dial(ctx context.Context, transport core.Transport, target peer.Target, timeout time.Duration, limits Limits) (*Stream, error) {
	conn, err := peer.Dial(ctx, transport, target, timeout)
	if err != nil {
		return nil, err
	}
	s := &Stream{
		address: target.Address, conn: conn, feeds: map[uint64]*Feed{},
		unsent: event.NewBell(), owed: event.NewBell(), broken: make(chan struct{}), recheck: 1,
	}
	s.full.Store(true) // It may have been since before this connection.
	s.add(wire.Message{Kind: wire.Call, Argument: uint64(wire.Stream)})
	s.running.Go(s.send)
	s.running.Go(func() { s.watch(limits) })
	s.running.Go(func() { s.fail(s.receive()) })
	return s, nil
}

// add queues a message. The caller holds mu.
func (s *Stream) add(m wire.Message) {
	if s.err == nil {
		s.queued(m.Append(s.buffer))
	}
}

func (s *Stream) queued(buffer []byte) {
	if len(s.buffer) == 0 {
		s.unsent.Ring()
	}
	s.buffer = buffer
	s.noteBacklog()
}

func (s *Stream) noteBacklog() {
	if s.ahead.size+len(s.buffer) >= backlog {
		s.blocked.Store(true)
	}
}

// setBufferAside makes the next message begin a new buffer.
func (s *Stream) setBufferAside() {
	s.ahead.add(s.buffer)
	s.buffer = nil
}

// Flush asks the backup to acknowledge all that was sent.
func (s *Stream) Flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.dirty) == 0 || s.err != nil {
		return
	}
	s.lastFlush++
	f := flush{number: s.lastFlush, sent: make([]progress, len(s.dirty))}
	for i, feed := range s.dirty {
		f.sent[i], feed.dirty = progress{feed, feed.sent}, false
	}
	clear(s.dirty)
	s.dirty, s.flushes = s.dirty[:0], append(s.flushes, f)
	s.add(wire.Message{Kind: wire.Flush, Argument: f.number})
}

// Blocked reports whether the backup is behind. Not writing then is what bounds
// memory: a [Feed] never waits, so it can be used under a lock.
func (s *Stream) Blocked() bool { return s.blocked.Load() }

// Drained returns a channel that is closed when Blocked or Err may have changed.
func (s *Stream) Drained() <-chan struct{} { return s.drained.Next() }

// Ready waits while the stream is blocked.
func (s *Stream) Ready(ctx context.Context) error {
	for s.Blocked() {
		if drained := s.Drained(); s.Blocked() {
			select {
			case <-drained:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return s.Err()
}

// Slow reports whether the backup is at work, but has long owed an answer.
func (s *Stream) Slow() bool { return s.slow.Load() }

// Err returns what broke the stream, or nil.
func (s *Stream) Err() error {
	select {
	case <-s.broken:
		return s.err
	default:
		return nil
	}
}

func (s *Stream) fail(cause error) {
	s.mu.Lock()
	var feeds map[uint64]*Feed
	unsent := s.ahead
	if s.err == nil {
		feeds, s.err = s.feeds, fmt.Errorf("backup %s: %w", s.address, cause)
		s.feeds, s.buffer, s.ahead, s.dirty, s.flushes = nil, nil, queue{}, nil, nil
		close(s.broken)
		s.blocked.Store(false)
	}
	s.mu.Unlock()
	_ = s.conn.Close()
	s.drained.Fire()
	for _, feed := range feeds {
		feed.listener.Ended(s.err)
	}
	unsent.discard()
}

// Break drops the connection, whatever is in flight.
func (s *Stream) Break(reason error) {
	s.fail(reason)
	s.running.Wait()
}
