package server

import (
	"errors"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	// retainedIDs bounds the scratch space that a session keeps.
	retainedIDs = 16 << 10
	// openPatience is how long a command waits for a node that is starting.
	openPatience = time.Second
)

// session applies the commands of one client.
type session struct {
	batch // the replies since the last submit

	*Server
	id       int64
	pipeline *replication.Pipeline
	out      *outbox
	series   series
	requests resp.RequestReader
	gate
	// opened says that the server is known to be open. Until then, waited is when a command
	// last waited for that in vain.
	opened  bool
	waited  time.Time
	version resp.Version
	quit    bool
	// inTransaction says that a MULTI was refused, and its EXEC has not come yet.
	inTransaction bool

	// Scratch space for the running command.
	ids    []core.ChunkID
	values [][]byte
}

func (s *Server) newSession(id int64, out *outbox) *session {
	pipeline := s.node.Store().Pipeline()
	pipeline.SetFetchLimit(s.limits.replySize)
	return &session{Server: s, id: id, out: out, pipeline: pipeline, version: resp.RESP2}
}

// execute takes one request. Its reply is written once endSeries has been called, at the latest.
func (s *session) execute(request [][]byte) {
	name, args := request[0], request[1:]
	cmd := s.series.cmd
	if cmd == nil || !isKeyword(name, cmd.name) {
		cmd = findCommand(name)
	}
	if s.stranger && s.turnsAway(cmd) || cmd != nil && s.extendSeries(cmd, args) {
		return
	}
	switch s.endSeries(); {
	case s.inTransaction && !passesTransaction(cmd):
		s.reply.Error(errInTransaction)
	case cmd == nil:
		s.reply.Error(unknownCommand(name, args))
	case !cmd.takes(len(args)):
		s.reply.Error(string(cmd.wrongArguments()))
	case !s.opened && cmd.access != anytime && !s.awaitOpen():
		s.reply.Error("LOADING " + s.whyNotOpen())
	default:
		s.run(cmd, args)
	}
}

// run writes exactly one reply.
func (s *session) run(cmd *command, args [][]byte) {
	start := s.reply.Len()
	err := cmd.run(s, s.alive, args)
	if err != nil {
		s.reply.Truncate(start)
		s.reply.Error(errorText(err))
	}
	if cmd.access >= reads && (err == nil || tellsOfTheStore(err)) {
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
	if s.opened = s.IsOpen(); s.opened {
		return true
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

// tellsOfTheStore reports whether an error rests on what a command has found. Others promise nothing.
func tellsOfTheStore(err error) bool {
	return errors.Is(err, core.ErrNotFound) || errors.Is(err, core.ErrTooLarge) ||
		errors.Is(err, core.ErrNotInteger) || errors.Is(err, core.ErrOverflow)
}

// submit hands the replies so far to the outbox, and reports whether the client can still be reached.
func (s *session) submit() bool {
	s.receipt.Add(s.pipeline.TakeReceipt())
	return s.out.submit(&s.batch)
}

// makeRoom is submit, if there are enough replies to leave without the rest.
func (s *session) makeRoom() bool { return s.reply.Len() < batchSize || s.submit() }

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
	case errors.Is(err, core.ErrNoMemory):
		return "OOM command not allowed when used memory > 'maxmemory'."
	case errors.Is(err, core.ErrNoSpace):
		code = "NOSPACE "
	case errors.Is(err, core.ErrValueTooLarge):
		return "ERR string exceeds maximum allowed size (proto-max-bulk-len)"
	case errors.Is(err, core.ErrTooLarge):
		code = "TOOLARGE "
	}
	return code + err.Error()
}
