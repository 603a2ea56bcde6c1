package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// A client may send commandsBeforeLogin without the password. A wrong password counts as guessCost of them.
const (
	commandsBeforeLogin = 100
	guessCost           = 10

	handshakeTime = 10 * time.Second

	errNoAuth        = resp.ErrorReply("NOAUTH Authentication required.")
	errHelloNoAuth   = resp.ErrorReply("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time")
	errWrongPassword = resp.ErrorReply("WRONGPASS invalid username-password pair or user is disabled.")
)

// gate is a connection's standing with the password.
type gate struct {
	// unauthenticated says that the password has yet to be given.
	unauthenticated bool
	spent           int
	eviction        *time.Timer
}

// requirePassword makes the client give the password, if there is one, before anything else.
func (s *session) requirePassword() {
	if s.lock.Open() {
		return
	}
	s.unauthenticated, s.requests.Small = true, true
	if s.eviction == nil {
		s.eviction = time.AfterFunc(s.limits.loginTime, func() { _ = s.out.socket.Close() })
	} else {
		s.eviction.Reset(s.limits.loginTime)
	}
}

func (s *session) stopEviction() {
	if s.eviction != nil {
		s.eviction.Stop()
	}
}

// turnsAway answers the command of a client without the password, unless that command may run.
func (s *session) turnsAway(cmd *command) bool {
	s.spent++
	s.quit = s.spent >= commandsBeforeLogin
	if cmd != nil && cmd.public {
		return false
	}
	s.reply.Error(string(errNoAuth))
	return true
}

func (s *session) auth(_ context.Context, args [][]byte) error {
	return s.replyOK(s.authenticate(args))
}

// authenticate takes a password, or a user and a password. The only user is "default".
func (s *session) authenticate(credentials [][]byte) error {
	if len(credentials) > 2 {
		return errSyntax
	}
	if len(credentials) == 1 && s.lock.Open() {
		return resp.ErrorReply("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	}
	if !s.lock.Opens(credentials[len(credentials)-1]) || len(credentials) == 2 && string(credentials[0]) != "default" {
		if !s.lock.Open() {
			s.spent += guessCost
			s.quit = s.spent >= commandsBeforeLogin
			s.Refuse(s.out.socket.RemoteAddr().String(), errors.New("wrong password"))
		}
		return errWrongPassword
	}
	s.unauthenticated, s.requests.Small, s.spent, s.quit = false, false, 0, false
	s.stopEviction()
	return nil
}

// shakeHands reports whether a connection is ready for commands.
func (s *Server) shakeHands(socket net.Conn) bool {
	secured, ok := socket.(*tls.Conn)
	if !ok {
		return true
	}
	ctx, cancel := context.WithTimeout(s.stopping, handshakeTime)
	defer cancel()
	err := secured.HandshakeContext(ctx)
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		_ = plain.Conn.SetDeadline(time.Now().Add(lingerSilence))
		_, _ = io.WriteString(plain.Conn, "-"+string(login.NeedsTLS)+"\r\n") // A courtesy.
	}
	if err != nil && !errors.Is(err, io.EOF) && ctx.Err() == nil {
		s.Refuse(socket.RemoteAddr().String(), err)
		// Unread input would reset the connection, and the client would never see why it was refused.
		_ = secured.NetConn().SetDeadline(time.Now().Add(lingerSilence))
		_, _ = io.CopyN(io.Discard, secured.NetConn(), batchSize)
	}
	return err == nil
}

// Refuse counts a client that was turned away, and logs it unless one just was.
func (s *Server) Refuse(client string, reason error) {
	s.refused.Add(1)
	s.warn("refused a client", "client", client, "error", reason)
}

// Stats counts a server's clients.
type Stats struct {
	Connections int64
	// Refused counts wrong passwords and failed TLS handshakes.
	Refused int64
	Buffers BufferStats
}

// Stats returns them as they are now.
func (s *Server) Stats() Stats {
	return Stats{Connections: s.connections.Load(), Refused: s.refused.Load(), Buffers: s.budget.stats()}
}
