package server

import (
	"context"
	"slices"
	"time"
)

// A client such as go-redis answers TRYAGAIN or LOADING by sending its whole pipeline again, with the
// writes in it that were applied. So such a reply may leave only if no write of its pipeline follows it.
// Otherwise it becomes UNAVAILABLE, which says the same, but which no library retries.
//
// The protocol does not show where a pipeline ends. The outbox therefore holds the reply until a write
// follows, or until the session has run all commands and the client has paused. A client sends a pipeline
// without waiting for anything, so a pause is the pipeline's end.
const (
	// pipelinePause is how long a client must send nothing for its pipeline to count as complete.
	pipelinePause = 100 * time.Millisecond
	// longestHold bounds the wait for a client that never pauses.
	longestHold = time.Second
	// holdStep is how often the outbox checks for a write or a pause. Polling spares the session a signal for each read.
	holdStep = 10 * time.Millisecond
)

// amend makes the current replies fit to be sent. notDurable is why the store cannot vouch for them, or empty.
func (o *outbox) amend(ctx context.Context, notDurable string) {
	q := &o.current
	followed := q.endsWithRetryable(notDurable != "") && o.writeMayFollow(ctx)
	for i := range slices.Backward(q.batches) {
		b := &q.batches[i]
		before := counted(b.reply.Cap())
		b.amend(notDurable, followed)
		o.account.addUnsent(counted(b.reply.Cap()) - before)
		followed = followed || b.lastWrite > 0
	}
}

// endsWithRetryable reports whether a reply after the queue's last write may make the client resend a pipeline.
func (q *queue) endsWithRetryable(retracting bool) bool {
	for _, b := range slices.Backward(q.batches) {
		for _, r := range b.runs {
			if r.resendsAll && r.start >= b.lastWrite && (r.kind == retryableRun || retracting) {
				return true
			}
		}
		if b.lastWrite > 0 {
			break
		}
	}
	return false
}

// writeMayFollow waits to see whether the pipeline of the current replies goes on with a write.
func (o *outbox) writeMayFollow(ctx context.Context) bool {
	limit := longestHold
	if timeout := o.current.timeout; !timeout.IsZero() {
		limit = min(limit, max(time.Until(timeout)-replyMargin, pipelinePause+2*holdStep))
	}
	var (
		pause    uint64
		pausedAt time.Time
	)
	for began := time.Now(); ; time.Sleep(holdStep) {
		quiet := !o.raw.readable()
		now := o.pauses.Load()
		o.mu.Lock()
		wrote, finished := o.queued.wrote(), o.finished
		o.mu.Unlock()
		switch {
		case wrote || finished:
			return wrote
		case now%2 == 0 || now != pause:
			pause, pausedAt = now, time.Now()
		case quiet && time.Since(pausedAt) >= pipelinePause:
			return false
		}
		if ctx.Err() != nil || time.Since(began) >= limit {
			return true
		}
	}
}
