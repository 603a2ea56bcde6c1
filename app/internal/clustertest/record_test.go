//go:build linux

package clustertest

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// request is one command. Only a put or a get has several IDs.
type request struct {
	verb verb
	ids  []core.ChunkID
	// size is about that of each value that it writes.
	size int
}

// recorder runs requests and keeps their history. It is safe for concurrent use.
type recorder struct {
	errorf func(format string, args ...any)
	values atomic.Int64
	began  time.Time
	// diskMayBeFull makes NOSPACE an error that clients must expect.
	diskMayBeFull atomic.Bool

	mu           sync.Mutex
	history      []operation
	redisHistory []command
	succeeded    int
}

func newRecorder(t *testing.T) *recorder {
	return &recorder{errorf: t.Errorf, began: time.Now()}
}

// now is the time of day as of the start, but never jumps.
func (r *recorder) now() int64 { return r.began.UnixMicro() + time.Since(r.began).Microseconds() }

// valueOf repeats a name and a size, so that any mix of two values shows.
func valueOf(name string, size int) string {
	unit := fmt.Sprintf("%s/%d;", name, size)
	return strings.Repeat(unit, size/len(unit)+1)
}

// nameOf gives a value that nobody wrote a name that nobody used.
func nameOf(value string) string {
	name, rest, _ := strings.Cut(value, "/")
	var size int
	if _, err := fmt.Sscanf(rest[:min(len(rest), 10)], "%d;", &size); err != nil || size > len(value) || value != valueOf(name, size) {
		return fmt.Sprintf("garbage(%d bytes, %.40q)", len(value), value)
	}
	return name
}

func (r *recorder) do(c *conn, req request) ([]operation, error) { return r.begin(c, req)() }

// begin sends a request, and returns a function that waits for the reply.
func (r *recorder) begin(c *conn, req request) (finish func() ([]operation, error)) {
	if err := c.open(); err != nil {
		return func() ([]operation, error) { return nil, err }
	}
	args, operations := []string{string(req.verb)}, make([]operation, max(len(req.ids), 1))
	for i := range operations {
		o := operation{verb: req.verb, outcome: done, via: c.node.address, call: r.now()}
		if req.verb != create {
			o.id, args = req.ids[i], append(args, req.ids[i].String())
		}
		if req.verb == create || req.verb == put {
			o.value = fmt.Sprint("v", r.values.Add(1))
			args = append(args, valueOf(o.value, req.size))
		}
		operations[i] = o
	}
	err := c.send(args...)
	return func() ([]operation, error) {
		if err == nil {
			err = readReply(c.replies, operations)
		}
		if err != nil && code(err) == "" {
			c.close()
		}
		r.record(operations, err)
		return operations, err
	}
}

func readReply(replies *resp.ReplyReader, operations []operation) error {
	switch first := &operations[0]; first.verb {
	case create:
		ids, err := replies.IDs(nil)
		if err == nil {
			first.id = ids[0]
		}
		return err
	case put:
		return replies.Status("OK")
	case del:
		deleted, err := replies.Int()
		if deleted == 0 {
			first.outcome = missing
		}
		return err
	default:
		if _, err := replies.Array(); err != nil {
			return err
		}
		for i := range operations {
			switch value, found, err := replies.Bulk(); {
			case err != nil:
				return err
			case found:
				operations[i].value = nameOf(string(value))
			default:
				operations[i].outcome = missing
			}
		}
		return nil
	}
}

// outcomeOf says what the error of a request means for the history. Only UNCERTAIN and a broken
// connection leave open whether it was applied. It fails the test on an error that no fault explains.
func (r *recorder) outcomeOf(err error, via, request string) outcome {
	reply, _ := errors.AsType[resp.ErrorReply](err)
	switch word := reply.Code(); {
	case err == nil:
		return done
	case reply.Passing(), word == "NOSPACE" && r.diskMayBeFull.Load():
		return refused
	case errors.Is(err, os.ErrDeadlineExceeded), errors.As(err, new(resp.ProtocolError)):
		r.errorf("%s hangs, or makes no sense, on %s: %v", via, request, err)
		return unknown
	case word == "UNCERTAIN", word == "":
		return unknown
	default:
		r.errorf("%s gives %s an error that clients would not retry: %v", via, request, err)
		return refused
	}
}

func (r *recorder) record(operations []operation, err error) {
	var failure outcome
	switch first := operations[0]; {
	case code(err) != "NOTFOUND" || first.verb != put:
		failure = r.outcomeOf(err, first.via, fmt.Sprint(first.verb, " ", first.id))
	case len(operations) == 1:
		failure = missing
	default:
		failure = refused
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range operations {
		o := &operations[i]
		if o.reply = r.now(); err != nil {
			o.outcome = failure
		}
		if o.outcome == done {
			r.succeeded++
		}
	}
	r.history = append(r.history, operations...)
}

func (r *recorder) successes() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.succeeded
}

func (r *recorder) operations() []operation {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.history)
}
