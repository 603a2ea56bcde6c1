package server

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	// retainedIDs bounds the scratch space that a session keeps.
	retainedIDs = 16 << 10
	// longestQuote bounds how much of a request an error repeats.
	longestQuote = 128
)

// session applies the commands of one client.
type session struct {
	batch // the replies since the last seal

	id        int64
	store     *replication.Store
	pipeline  *replication.Pipeline
	replySize int
	version   resp.Version
	quit      bool

	// Scratch space for the running command.
	ids    []core.ChunkID
	values [][]byte
}

func newSession(id int64, store *replication.Store, replySize int) *session {
	return &session{id: id, store: store, pipeline: store.Pipeline(), replySize: replySize, version: resp.RESP2}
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

	start := s.reply.Len()
	if err := cmd.run(s, ctx, args); err != nil {
		s.reply.Truncate(start)
		s.reply.Error(errorText(err))
	}
	if !cmd.storeless {
		s.hold(run{start: start, end: s.reply.Len(), replies: 1})
	}
	clear(s.values) // they point into the request's buffer
	s.ids, s.values = recycle(s.ids, retainedIDs), recycle(s.values, retainedIDs)
}

// seal returns the replies so far, for the outbox to take.
func (s *session) seal() *batch {
	s.receipt = s.pipeline.Receipt()
	return &s.batch
}

// errorText gives an error the code ERR, unless it has one.
func errorText(err error) string {
	if coded, ok := errors.AsType[resp.ErrorReply](err); ok {
		return string(coded)
	}
	return "ERR " + err.Error()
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
