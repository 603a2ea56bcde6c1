package server

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// retainedRuns bounds the memory that an empty batch keeps for its runs.
const retainedRuns = 4 << 10

// batch is a series of replies to one client, with what must be durable before
// they may leave.
type batch struct {
	reply resp.Writer
	// held lists the replies that tell of the store.
	held []run
	// receipt covers all that they tell.
	receipt replication.Receipt
	// sync says that one of them promises durability in async mode too.
	sync bool
	// since is when it began to wait for the backups, if it does.
	since time.Time
}

// run is a stretch of a batch's bytes that holds whole replies.
type run struct {
	start, end, replies int
	// writes says that their commands may have changed something.
	writes bool
}

// hold marks replies that come after all those marked so far.
func (b *batch) hold(next run) {
	if last := len(b.held) - 1; last >= 0 && b.held[last].end == next.start && b.held[last].writes == next.writes {
		b.held[last].end = next.end
		b.held[last].replies += next.replies
		return
	}
	b.held = append(b.held, next)
}

// take moves the replies of later to the end of b.
func (b *batch) take(later *batch) {
	offset := b.reply.Len()
	if offset == 0 {
		*b, *later = *later, *b
		return
	}
	b.reply.Raw(later.reply.Bytes())
	for _, r := range later.held {
		b.hold(run{offset + r.start, offset + r.end, r.replies, r.writes})
	}
	b.receipt.Add(later.receipt)
	b.sync, b.since = b.sync || later.sync, cmp.Or(b.since, later.since)
	later.reset()
}

// settle waits until the batch may leave. If the store cannot vouch for the held
// replies, each becomes an error.
func (b *batch) settle(ctx context.Context, store *replication.Store) {
	var err error
	if b.sync {
		err = store.Sync(ctx)
	}
	if err == nil && len(b.held) > 0 {
		err = b.receipt.Wait(ctx)
	}
	if err != nil {
		b.retract(err)
	}
}

// settled reports whether settle would return at once and change nothing.
func (b *batch) settled() bool {
	return !b.sync && (len(b.held) == 0 || b.receipt.Settled())
}

func (b *batch) retract(cause error) {
	reason := strings.TrimPrefix(cause.Error(), core.ErrUncertain.Error()+": ")
	original := b.reply.Bytes()
	b.reply = resp.Writer{}
	copied := 0
	for _, r := range b.held {
		b.reply.Raw(original[copied:r.start])
		message := "TRYAGAIN the reply rests on a write that is not durable: " + reason
		if r.writes {
			message = "UNCERTAIN " + core.ErrUncertain.Error() + ": " + reason
		}
		for range r.replies {
			b.reply.Error(message)
		}
		copied = r.end
	}
	b.reply.Raw(original[copied:])
}

func (b *batch) reset() {
	b.reply.Reset()
	b.held = recycle(b.held, retainedRuns)
	b.receipt, b.sync, b.since = replication.Receipt{}, false, time.Time{}
}

// recycle empties a slice, and keeps its memory unless it has room for more
// than limit elements.
func recycle[T any](slice []T, limit int) []T {
	if cap(slice) > limit {
		return nil
	}
	return slice[:0]
}
