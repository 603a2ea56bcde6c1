package server

import (
	"context"
	"math"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// redisVersion is the Redis whose protocol we follow. Clients read it from
// HELLO to decide what they may send.
const redisVersion = "7.0.0"

// redisMode tells clients that choose by it that they need not follow redirections.
const redisMode = "standalone"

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
	return s.replyStored(args[0], true)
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
		number, err := parseInteger(args[0])
		if err != nil {
			return resp.ErrorReply("ERR Protocol version is not an integer or out of range")
		}
		if number != int64(resp.RESP2) && number != int64(resp.RESP3) {
			return resp.ErrorReply("NOPROTO unsupported protocol version")
		}
		if err := s.applyHelloOptions(args[1:]); err != nil {
			return err
		}
		if !s.unauthenticated {
			s.speak(resp.Version(number))
		}
	}
	if s.unauthenticated {
		return errHelloNoAuth
	}
	s.reply.Map(s.version, 7)
	s.replyText("server", "ramkeep")
	s.replyText("version", redisVersion)
	s.replyNumber("proto", int64(s.version))
	s.replyNumber("id", s.id)
	s.replyText("mode", redisMode)
	s.replyText("role", "master")
	s.reply.BulkString("modules")
	s.reply.Array(0)
	return nil
}

// applyHelloOptions keeps the effect of those before one that fails, as Redis does.
func (s *session) applyHelloOptions(options [][]byte) (err error) {
	for len(options) > 0 && err == nil {
		switch {
		case isKeyword(options[0], "setname") && len(options) >= 2:
			err, options = s.setName(options[1]), options[2:]
		case isKeyword(options[0], "auth") && len(options) >= 3:
			err, options = s.authenticate(options[1:3]), options[3:]
		default:
			err = errorf("ERR Syntax error in HELLO option '%s'", quotable(options[0]))
		}
	}
	return err
}

func (s *session) speak(version resp.Version) {
	s.version = version
	s.clients.change(s.id, func(c *clientRecord) { c.version = version })
}

func (s *session) selectDatabase(_ context.Context, args [][]byte) error {
	switch index, err := parseInteger(args[0]); {
	case err != nil:
		return err
	case index < math.MinInt32 || index > math.MaxInt32:
		return errorf("ERR value is out of range, value must between %d and %d", math.MinInt32, math.MaxInt32)
	case index != 0:
		return resp.ErrorReply("ERR DB index is out of range")
	default:
		return s.replyOK(nil)
	}
}

func (s *session) resetConnection(context.Context, [][]byte) error {
	if s.inTransaction = false; !s.unauthenticated {
		s.requirePassword()
	}
	s.pipeline.SetForwarding(true)
	s.speak(resp.RESP2)
	s.reply.Status("RESET")
	return s.setName(nil)
}

func (s *session) ignore(context.Context, [][]byte) error { return s.replyOK(nil) }
