package server

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	// retainedIDs bounds the scratch space that a session keeps.
	retainedIDs = 16 << 10
	// longestQuote bounds how much of a request an error repeats.
	longestQuote = 128
	// openPatience is how long a command waits for a node that is starting.
	openPatience = time.Second
)

// session applies the commands of one client.
type session struct {
	batch // the replies since the last seal

	*Server
	id       int64
	pipeline *replication.Pipeline
	// opened says that the server is known to be open. Until then, waited is when a command
	// last waited for that in vain.
	opened  bool
	waited  time.Time
	version resp.Version
	quit    bool

	// Scratch space for the running command.
	ids    []core.ChunkID
	values [][]byte
}

func (s *Server) newSession(id int64) *session {
	return &session{Server: s, id: id, pipeline: s.node.Store().Pipeline(), version: resp.RESP2}
}

// execute runs one request and writes exactly one reply.
func (s *session) execute(ctx context.Context, request [][]byte) {
	name, args := request[0], request[1:]
	cmd := findCommand(name)
	if cmd == nil {
		s.reply.Error(unknownCommand(name, args))
		return
	}
	if !cmd.takes(len(args)) {
		s.reply.Error(fmt.Sprintf("ERR wrong number of arguments for '%s' command", cmd.name))
		return
	}

	if !s.opened && cmd.access != anytime && !s.awaitOpen() {
		s.reply.Error("LOADING " + s.whyNotOpen())
		return
	}

	start := s.reply.Len()
	err := cmd.run(s, ctx, args)
	if err != nil {
		s.reply.Truncate(start)
		s.reply.Error(errorText(err))
	}
	// That a chunk was not found tells of the store. Other errors promise nothing.
	if cmd.access >= reads && (err == nil || errors.Is(err, core.ErrNotFound)) {
		s.hold(run{start: start, end: s.reply.Len(), replies: 1, writes: cmd.access == writes && err == nil})
	}
	clear(s.values) // they point into the request's buffer
	s.ids, s.values = recycle(s.ids, retainedIDs), recycle(s.values, retainedIDs)
}

// awaitOpen spares the clients of a node that starts quickly an error.
func (s *session) awaitOpen() bool {
	patience := openPatience
	if time.Since(s.waited) < openPatience {
		patience = 0 // The rest of a pipeline does not wait again.
	}
	select {
	case <-s.open:
		s.opened = true
		return true
	default:
	}
	select {
	case <-s.open:
		s.opened = true
	case <-s.stopping.Done():
	case <-time.After(patience):
		if patience > 0 {
			s.waited = time.Now()
		}
	}
	return s.opened
}

func (s *session) whyNotOpen() string {
	if err := s.node.Err(); err != nil {
		return strings.TrimPrefix(err.Error(), core.ErrUnavailable.Error()+": ")
	}
	return "the node is starting"
}

// seal returns the replies so far, for the outbox to take.
func (s *session) seal() *batch {
	s.receipt.Add(s.pipeline.TakeReceipt())
	return &s.batch
}

// errorText gives an error the code ERR, unless it has one.
func errorText(err error) string {
	if coded, ok := errors.AsType[resp.ErrorReply](err); ok {
		return string(coded)
	}
	code := "ERR "
	switch {
	case errors.Is(err, core.ErrUncertain):
		code = "UNCERTAIN "
	case errors.Is(err, core.ErrUnavailable), errors.Is(err, core.ErrClosed):
		code = "TRYAGAIN "
	case errors.Is(err, replication.ErrElsewhere):
		code = "ELSEWHERE "
	case errors.Is(err, core.ErrNotFound):
		code = "NOTFOUND "
	case errors.Is(err, core.ErrNoSpace):
		code = "NOSPACE "
	case errors.Is(err, core.ErrTooLarge):
		code = "TOOLARGE "
	}
	return code + err.Error()
}

// unknownCommand has Redis's words, by which clients learn what a server lacks.
func unknownCommand(name []byte, args [][]byte) string {
	var quoted strings.Builder
	for _, arg := range args {
		if quoted.Len() >= longestQuote {
			break
		}
		fmt.Fprintf(&quoted, "'%s' ", clip(arg))
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", clip(name), &quoted)
}

func clip(arg []byte) []byte { return arg[:min(len(arg), longestQuote)] }
