package server

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// uncountedBuffer is the size up to which a buffer is part of its connection's fixed cost.
	uncountedBuffer = 4 << 10
	// smallBuffer is the size up to which a request or a reply never waits for memory.
	smallBuffer = 16 << 10
	// mediumBuffer is the size above which they leave the last eighth of the limit to smaller ones.
	mediumBuffer = 1 << 20
	// progressSize is how many bytes a client must send or read to count as making progress.
	progressSize = 256 << 10
	// writerPatience is how many times longer than others a client may stall if dropping it could repeat a write.
	writerPatience = 3
)

// errUnread refuses memory to a client that has written, and has then stopped reading.
var errUnread = fmt.Errorf("%w: the client's unread replies leave no room within clients.buffer_limit; "+
	"send shorter pipelines, or raise the limit", core.ErrUnavailable)

// purpose is what a connection holds memory for.
type purpose int

const (
	// forRequests is the buffer into which requests are read.
	forRequests purpose = iota
	// forCommand is the replies that are being built, and the values that other masters send for them.
	forCommand
	// forUnsent is the replies in the outbox.
	forUnsent
	purposes
)

// budget bounds the memory that all connections hold for requests and replies.
//
// A connection asks before a buffer grows, and waits if the limit has no room. That alone could deadlock,
// since half-read requests may fill the limit, and it would never admit a request above the limit. So the
// connection that has waited longest gets the turn: it may exceed the limit for one command. The turn
// passes on once the reply to that command is sent. The sum is therefore at most the limit plus what one
// command takes, and the small buffers that never wait.
//
// Memory comes back only if clients finish their requests and read their replies. While anyone waits,
// a client that holds memory and has stopped doing either is dropped.
//
// A dropped client resends the commands that it has no replies to. If writes are among them, it gets more time, and
// is first refused further memory: it may be blocked in sending a pipeline, and will read once that has been taken.
type budget struct {
	limit int64
	// stall is how long such a client may make no progress.
	stall time.Duration
	// contended says that a connection is waiting.
	contended atomic.Bool

	mu      sync.Mutex
	used    [purposes]int64
	holders map[*account]struct{}
	// waiting is oldest first.
	waiting        []*waiter
	turn           *account
	sweeper        *time.Timer
	waits, dropped int64
}

// account is one connection's share of a budget.
type account struct {
	budget *budget
	// drop closes the connection without blocking.
	drop func(reason string)
	// held is guarded by the budget's lock.
	held [purposes]int64
	// sending and reading tell of the client's progress with a request, and with its replies.
	sending, reading progress
	// wrote says that a write may have been applied since the client last had all its replies.
	wrote atomic.Bool
}

// progress holds since when the node has been waiting for a client, if it is.
type progress struct{ since atomic.Pointer[time.Time] }

func (p *progress) await(since time.Time) { p.since.Store(&since) }

func (p *progress) done() { p.since.Store(nil) }

func (p *progress) stalledFor(limit time.Duration) bool {
	since := p.since.Load()
	return since != nil && time.Since(*since) >= limit
}

// waiter is a request for memory that could not be met at once.
type waiter struct {
	account *account
	purpose purpose
	bytes   int64
	// refuseAfter is for how long a client that has written may read nothing before the wait ends with errUnread.
	// It is 0 if the wait never ends in that way.
	refuseAfter time.Duration
	answer      chan answer
}

// answer ends a wait. Unless err is set, the memory is granted, and turn says whether it comes with the turn.
type answer struct {
	turn bool
	err  error
}

func newBudget(limit int64, stall time.Duration) *budget {
	return &budget{limit: limit, stall: stall, holders: map[*account]struct{}{}}
}

// try makes the account hold so many bytes for a purpose, and reports whether there was room.
func (a *account) try(p purpose, bytes int) bool {
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.fits(a, p, int64(bytes)) {
		return false
	}
	b.set(a, p, int64(bytes))
	return true
}

// set is try, whether or not there is room.
func (a *account) set(p purpose, bytes int) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.budget.set(a, p, int64(bytes))
}

// addUnsent counts replies that enter the outbox, or with a negative number those that leave it.
func (a *account) addUnsent(bytes int) {
	if bytes == 0 {
		return
	}
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.budget.set(a, forUnsent, a.held[forUnsent]+int64(bytes))
}

// await is try, but waits. If it returns with the turn, the caller must call endTurn later. For
// forUnsent it takes nothing, and waits until the account may keep the replies that it has.
func (a *account) await(ctx context.Context, p purpose, bytes int, refuseAfter time.Duration) (turn bool, err error) {
	b := a.budget
	b.mu.Lock()
	if b.fits(a, p, int64(bytes)) {
		if p != forUnsent {
			b.set(a, p, int64(bytes))
		}
		b.mu.Unlock()
		return false, nil
	}
	w := &waiter{account: a, purpose: p, bytes: int64(bytes), refuseAfter: refuseAfter, answer: make(chan answer, 1)}
	b.waiting = append(b.waiting, w)
	b.grant()
	if len(w.answer) == 0 {
		b.waits++
		b.scheduleSweep()
	}
	b.mu.Unlock()

	select {
	case got := <-w.answer:
		return got.turn, got.err
	case <-ctx.Done():
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(w.answer) > 0 {
		got := <-w.answer
		return got.turn, got.err
	}
	b.waiting = slices.DeleteFunc(b.waiting, func(other *waiter) bool { return other == w })
	b.grant()
	return false, context.Cause(ctx)
}

// endTurn passes the turn on, if the account has it.
func (a *account) endTurn() {
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.turn == a {
		b.turn = nil
		b.grant()
	}
}

// close gives back all that the account holds.
func (a *account) close() {
	for p := range purposes {
		a.set(p, 0)
	}
	a.endTurn()
}

// holdings returns what the account holds for requests, and for replies.
func (a *account) holdings() (requests, replies int64) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	return a.held[forRequests], a.held[forCommand] + a.held[forUnsent]
}

func (b *budget) total() int64 { return b.used[forRequests] + b.used[forCommand] + b.used[forUnsent] }

func (b *budget) fits(a *account, p purpose, bytes int64) bool {
	size, growth := bytes, bytes-a.held[p]
	switch {
	case p == forUnsent:
		size, growth = a.held[forUnsent], 0
	case growth <= 0:
		return true
	case p == forCommand:
		size += a.held[forUnsent]
	}
	limit := b.limit
	if size > mediumBuffer {
		limit -= limit / 8
	}
	return size <= smallBuffer || b.total()+growth <= limit
}

func (b *budget) set(a *account, p purpose, bytes int64) {
	growth := bytes - a.held[p]
	b.used[p] += growth
	a.held[p] = bytes
	if a.held == [purposes]int64{} {
		delete(b.holders, a)
	} else {
		b.holders[a] = struct{}{}
	}
	if growth < 0 && len(b.waiting) > 0 {
		b.grant()
	}
}

// grant serves the waiting connections that it can. It runs after each change that may let one go on.
func (b *budget) grant() {
	b.waiting = slices.DeleteFunc(b.waiting, func(w *waiter) bool {
		a := w.account
		fits := b.fits(a, w.purpose, w.bytes)
		// A client with unread replies makes room by reading them. With the turn, it could hold up all others.
		turn := !fits && b.turn == nil && w.purpose != forUnsent && a.held[forUnsent] == 0
		if !fits && !turn {
			refused := w.refuseAfter > 0 && a.wrote.Load() && a.reading.stalledFor(w.refuseAfter)
			if refused {
				w.answer <- answer{err: errUnread}
			}
			return refused
		}
		if turn {
			b.turn = a
		}
		if w.purpose != forUnsent {
			b.set(a, w.purpose, w.bytes) // A waiter only ever grows a holding, so this does not recurse.
		}
		w.answer <- answer{turn: turn}
		return true
	})
	b.contended.Store(len(b.waiting) > 0)
}

func (b *budget) scheduleSweep() {
	if b.sweeper == nil {
		b.sweeper = time.AfterFunc(b.stall/16, b.sweep)
	}
}

// sweep drops the stalled clients, and runs again for as long as a connection waits.
func (b *budget) sweep() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sweeper = nil
	b.grant() // A waiter may have stalled for long enough to be refused.
	if len(b.waiting) == 0 {
		return
	}
	for a := range b.holders {
		hasTurn, stall := a == b.turn, b.stall
		if a.wrote.Load() {
			stall *= writerPatience
		}
		switch {
		case (hasTurn || a.held[forUnsent] > smallBuffer) && a.reading.stalledFor(stall):
			a.reading.done()
			a.drop("it does not read its replies")
		case (hasTurn || a.held[forRequests] > smallBuffer) && a.sending.stalledFor(stall):
			a.sending.done()
			a.drop("it does not finish its request")
		default:
			continue
		}
		b.dropped++
	}
	b.scheduleSweep()
}

// BufferStats describes the memory that clients hold for requests and replies.
type BufferStats struct {
	// Limit bounds the sum of Requests and Replies, but for one command at a time.
	Limit, Requests, Replies int64
	// LargestRequests and LargestReplies are the most that one connection holds.
	LargestRequests, LargestReplies int64
	// Waiting is how many connections wait for memory now, and Waits how often one had to.
	Waiting, Waits int64
	// Dropped counts the clients that were disconnected because they held memory and had stalled.
	Dropped int64
}

func (b *budget) stats() BufferStats {
	b.mu.Lock()
	defer b.mu.Unlock()
	stats := BufferStats{
		Limit: b.limit, Requests: b.used[forRequests], Replies: b.used[forCommand] + b.used[forUnsent],
		Waiting: int64(len(b.waiting)), Waits: b.waits, Dropped: b.dropped,
	}
	for a := range b.holders {
		stats.LargestRequests = max(stats.LargestRequests, a.held[forRequests])
		stats.LargestReplies = max(stats.LargestReplies, a.held[forCommand]+a.held[forUnsent])
	}
	return stats
}

// counted returns how much of a buffer's size the budget counts.
func counted(size int) int {
	if size <= uncountedBuffer {
		return 0
	}
	return size
}
