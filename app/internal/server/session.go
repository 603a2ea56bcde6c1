package server

import (
	"errors"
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
	policy   retryPolicy
	canceler *canceler
	input
	reservation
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
	session := &session{
		Server: s, id: id, out: out, pipeline: s.node.Store().Pipeline(), version: resp.RESP2,
		canceler:    newCanceler(s.alive, out.raw, s.limits.halfCloseWindow),
		input:       input{socket: out.socket, raw: out.raw},
		reservation: reservation{account: out.account},
	}
	session.requests.Budget = session
	session.choosePolicy()
	session.pipeline.SetFetchLimit(s.limits.replySize)
	session.pipeline.SetFetchGate(session.awaitValueRoom)
	return session
}

// execute takes one request. Its reply is written once endSeries has been called, at the latest.
func (s *session) execute(request [][]byte) {
	name, args := request[0], request[1:]
	cmd := s.series.cmd
	if cmd == nil || !isKeyword(name, cmd.name) {
		cmd = findCommand(name)
	}
	if cmd != nil && cmd.access == writes && s.policy.timeout > 0 {
		s.allowForSize(args)
	}
	if s.unauthenticated && s.turnsAway(cmd) || cmd != nil && s.extendSeries(cmd, args) {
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
		s.fail(resp.ErrorReply(codeLoading + s.whyNotOpen()))
	default:
		s.run(cmd, args)
	}
}

// run writes exactly one reply.
func (s *session) run(cmd *command, args [][]byte) {
	start := s.reply.Len()
	err := s.attempt(cmd, args)
	for errors.Is(err, errNoRoom) {
		s.reply.Truncate(start)
		if err = s.awaitWantedRoom(s.canceler.context()); err == nil {
			err = s.attempt(cmd, args)
		}
	}
	s.endCommand()
	if err != nil {
		s.reply.Truncate(start)
		s.fail(err)
	}
	switch {
	case cmd.access == writes && err == nil:
		s.hold(start, 1, writeRun)
	case cmd.access >= reads && (err == nil || tellsOfTheStore(err)):
		s.hold(start, 1, readRun)
	}
}

// attempt calls a command's handler, unless the command is cut off.
func (s *session) attempt(cmd *command, args [][]byte) error {
	if err := s.cutOff(cmd.access); err != nil {
		return err
	}
	err := cmd.run(s, s.canceler.context(), args)
	clear(s.values) // they point into the request's buffer
	s.ids, s.values = recycle(s.ids, retainedIDs), recycle(s.values, retainedIDs)
	return err
}

// cutOff returns why a command must not run any more, or nil.
func (s *session) cutOff(access access) error {
	if access < reads {
		return nil
	}
	if access == writes && s.unchecked {
		// The node may have been stopped for so long that the client has given up and sent the write again.
		s.unchecked = false
		s.canceler.check()
	}
	return s.canceler.ended()
}

// hold marks the replies from an offset on as telling of the store.
func (s *session) hold(start, replies int, kind runKind) {
	s.mark(run{start: start, end: s.reply.Len(), replies: replies, kind: kind, resendsAll: s.resendsAllAt(start)})
	if kind == writeRun && !s.account.wrote.Load() {
		s.account.wrote.Store(true)
	}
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
	case <-s.canceler.context().Done():
	case <-time.After(patience):
		if patience > 0 {
			s.waited = time.Now()
		}
	}
	s.canceler.check()
	s.endCommand()
	return s.opened
}

func (s *session) whyNotOpen() string {
	if err := s.node.Err(); err != nil {
		return reason(err)
	}
	return "the node is starting"
}

// submit hands the replies so far to the outbox, and reports whether the client can still be reached.
func (s *session) submit() bool {
	size := s.reply.Len()
	if size == 0 {
		return true
	}
	s.receipt.Add(s.pipeline.TakeReceipt())
	if s.policy.timeout > 0 {
		s.timeout = s.arrived.Add(s.policy.timeout)
	}
	if s.replyRoom+s.valueRoom > 0 {
		s.replyRoom, s.valueRoom, s.reserved = 0, 0, true
	}
	unsent, reachable := s.out.submit(&s.batch)
	return reachable && (unsent <= smallBuffer || s.awaitReading(size))
}

// makeRoom follows each command. It is submit, if there are enough replies to leave without the rest, or
// if the command has taken memory that others may be waiting for.
func (s *session) makeRoom() bool {
	if s.hasTurn && s.reply.Len() > 0 {
		s.hasTurn, s.endsTurn = false, true
	}
	return s.reply.Len() < batchSize && !s.endsTurn && s.valueRoom == 0 || s.submit()
}
