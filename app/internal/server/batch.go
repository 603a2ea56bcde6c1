package server

import (
	"bytes"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/replication"
)

// retainedRuns bounds the memory that an empty batch keeps for its runs.
const retainedRuns = 256

// batch is a series of replies to one client, with what must be durable before
// they may leave.
type batch struct {
	reply resp.Writer
	// sent is how many of its bytes have left already.
	sent int
	// runs lists the replies that may yet have to change.
	runs []run
	// lastWrite is the end of the last reply to a command that may have changed something, or 0.
	lastWrite int
	// opens says that the first reply may be the first of a pipeline.
	opens bool
	// reserved says that the connection holds memory forCommand on the batch's behalf.
	reserved bool
	// endsTurn says that the connection's turn with the budget ends once the batch is sent.
	endsTurn bool
	conditions
}

// conditions are what replies wait for.
type conditions struct {
	// receipt covers all that they tell of the store. held says that some do tell of it.
	receipt replication.Receipt
	held    bool
	// sync says that one of them promises durability in async mode too.
	sync bool
	// hasRetryable says that there is a retryableRun.
	hasRetryable bool
	// since is when they began to wait for the backups, if they do.
	since time.Time
	// timeout is when the client stops waiting for them, if it ever does.
	timeout time.Time
}

// run is a stretch of a batch's bytes that holds whole replies of one kind.
type run struct {
	start, end, replies int
	kind                runKind
	// resendsAll says that the client might resend a whole pipeline if one of them were TRYAGAIN.
	resendsAll bool
}

type runKind int8

const (
	// The replies to reads and writes tell of the store.
	readRun runKind = iota
	writeRun
	// retryableRun is errors, TRYAGAIN or LOADING, after which the client may resend a whole pipeline.
	retryableRun
)

// mark notes replies that come after all those marked so far.
func (b *batch) mark(next run) {
	if next.kind == retryableRun {
		b.hasRetryable = true
	} else {
		b.held = true
	}
	if next.kind == writeRun {
		b.lastWrite = next.end
	}
	if len(b.runs) > 0 {
		last := &b.runs[len(b.runs)-1]
		if last.end == next.start && last.kind == next.kind && (last.resendsAll || !next.resendsAll) {
			last.end = next.end
			last.replies += next.replies
			return
		}
	}
	b.runs = append(b.runs, next)
}

// unsent returns the bytes that have yet to leave.
func (b *batch) unsent() []byte { return b.reply.Bytes()[b.sent:] }

// extend copies the replies of later to the end of b.
func (b *batch) extend(later *batch) {
	offset := b.reply.Len()
	b.reply.Raw(later.reply.Bytes())
	for _, r := range later.runs {
		r.start, r.end = offset+r.start, offset+r.end
		b.mark(r)
	}
	if later.lastWrite > 0 {
		b.lastWrite = offset + later.lastWrite
	}
	b.endsTurn = b.endsTurn || later.endsTurn
}

// ready reports whether replies may leave at once, and as they are.
func (t *conditions) ready() bool {
	return !t.sync && !t.hasRetryable && (!t.held || t.receipt.Settled())
}

// add makes t the conditions of later replies too.
func (t *conditions) add(later *conditions) {
	t.receipt.Add(later.receipt)
	t.held, t.sync, t.hasRetryable = t.held || later.held, t.sync || later.sync, t.hasRetryable || later.hasRetryable
	if t.since.IsZero() {
		t.since = later.since
	}
	if t.timeout.IsZero() {
		t.timeout = later.timeout
	}
}

// amend turns the replies that tell of the store into errors if notDurable gives a reason. It gives the code
// UNAVAILABLE to retryable errors that a write follows. followed says that a write follows the batch.
func (b *batch) amend(notDurable string, followed bool) {
	var amended resp.Writer
	original, copied := b.reply.Bytes(), 0
	for _, r := range b.runs {
		retryable := !r.resendsAll || !followed && r.start >= b.lastWrite
		if r.kind == retryableRun && retryable || r.kind != retryableRun && notDurable == "" {
			continue
		}
		amended.Raw(original[copied:r.start])
		copied = r.end
		if r.kind == retryableRun {
			for line := range bytes.Lines(original[r.start:r.end]) {
				_, reason, _ := bytes.Cut(bytes.TrimSpace(line), []byte(" "))
				amended.Error(codeUnavailable + string(reason))
			}
			continue
		}
		message := retraction(r.kind, retryable) + notDurable
		for range r.replies {
			amended.Error(message)
		}
	}
	if copied > 0 {
		amended.Raw(original[copied:])
		b.reply = amended
	}
}

// retraction returns the start of the error that replaces a reply which the store cannot vouch for.
func retraction(kind runKind, retryable bool) string {
	const restsOnIt = "the reply rests on a write that is not durable: "
	switch {
	case kind == writeRun:
		return uncertainText
	case retryable:
		return codeTryAgain + restsOnIt
	default:
		return codeUnavailable + restsOnIt
	}
}

func (b *batch) reset() {
	b.reply.Release()
	*b = batch{reply: b.reply, runs: recycle(b.runs, retainedRuns)}
}

// recycle empties a slice, and keeps its memory unless it has room for more
// than limit elements.
func recycle[T any](slice []T, limit int) []T {
	if cap(slice) > limit {
		return nil
	}
	return slice[:0]
}
