package server

import (
	"context"
	"fmt"
	"strconv"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// redisVersion is the Redis whose protocol we follow. Clients read it from
// HELLO to decide what they may send.
const redisVersion = "7.0.0"

func (s *session) ping(ctx context.Context, args [][]byte) error {
	if err := s.node.Err(); err != nil {
		return err
	}
	if len(args) > 0 {
		return s.echo(ctx, args)
	}
	s.reply.Status("PONG")
	return nil
}

func (s *session) echo(_ context.Context, args [][]byte) error {
	s.reply.Bulk(args[0])
	return nil
}

func (s *session) leave(context.Context, [][]byte) error {
	s.quit = true
	s.reply.Status("OK")
	return nil
}

// refuseHTTP ends the connection. Any web page can make a browser post to a
// local port, and the lines of the body would pass for inline commands.
func (s *session) refuseHTTP(context.Context, [][]byte) error {
	s.quit = true
	return resp.ErrorReply("ERR this port speaks the Redis protocol, not HTTP")
}

// hello is HELLO [version [AUTH user password] [SETNAME name]].
func (s *session) hello(_ context.Context, args [][]byte) error {
	if len(args) > 0 {
		number, err := strconv.Atoi(string(clip(args[0])))
		if err != nil {
			return resp.ErrorReply("ERR Protocol version is not an integer or out of range")
		}
		version := resp.Version(number)
		if version != resp.RESP2 && version != resp.RESP3 {
			return resp.ErrorReply("NOPROTO unsupported protocol version")
		}
		if err := checkHelloOptions(args[1:]); err != nil {
			return err
		}
		s.version = version
	}

	text := func(key, value string) {
		s.reply.BulkString(key)
		s.reply.BulkString(value)
	}
	number := func(key string, value int64) {
		s.reply.BulkString(key)
		s.reply.Int(value)
	}
	s.reply.Map(s.version, 7)
	text("server", "ramkeep")
	text("version", redisVersion)
	number("proto", int64(s.version))
	number("id", s.id)
	text("mode", "standalone")
	text("role", "master")
	s.reply.BulkString("modules")
	s.reply.Array(0)
	return nil
}

func checkHelloOptions(options [][]byte) error {
	for len(options) > 0 {
		switch {
		case isKeyword(options[0], "setname") && len(options) >= 2:
			options = options[2:] // no command shows a client's name
		case isKeyword(options[0], "auth") && len(options) >= 3:
			return resp.ErrorReply("ERR this node has no password; connect without one")
		default:
			return resp.ErrorReply(fmt.Sprintf("ERR Syntax error in HELLO option '%s'", clip(options[0])))
		}
	}
	return nil
}
