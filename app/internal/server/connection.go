package server

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

const (
	// batchSize is how many bytes of replies leave without waiting for the
	// rest of the requests that have arrived.
	batchSize = 64 << 10

	// After its last reply, a connection stays open until the client closes it,
	// but not beyond lingerLimit. When the server stops, it is enough that the
	// client has been silent for lingerSilence, as idle ones never close.
	lingerLimit   = 10 * time.Second
	lingerSilence = 200 * time.Millisecond
)

// serveConnection returns once the socket is closed and its goroutines ended.
func (s *Server) serveConnection(socket net.Conn, id int64, account *account) {
	defer func() { _ = socket.Close() }() // it only fails when repeated
	hangUp := func() { disconnect(socket) }
	// The replies that have waited in vain get a moment to leave. A client would resend their commands.
	defer context.AfterFunc(s.alive, func() { time.AfterFunc(lingerSilence, hangUp) })()
	if !s.shakeHands(socket) {
		return
	}
	defer context.AfterFunc(s.stopping, func() { _ = socket.SetReadDeadline(time.Now()) })()

	out := s.newOutbox(socket, account)
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		if err := out.run(s.alive); err != nil {
			s.logger.Debug("dropped a client", "client", socket.RemoteAddr(), "error", err)
			hangUp()
		} else if tcp, ok := socket.(interface{ CloseWrite() error }); ok {
			_ = tcp.CloseWrite() // Close follows in any case
		}
	}()

	session := s.newSession(id, out)
	session.applyRequests()
	session.close()
	out.finish()
	s.discardInput(socket, sent)
	<-sent
}

// disconnect closes a connection without waiting for the client, which closing TLS would.
func disconnect(socket net.Conn) {
	if secured, ok := socket.(*tls.Conn); ok {
		socket = secured.NetConn()
	}
	_ = socket.Close() // It only fails when repeated.
}

// applyRequests returns when the client is done or gone, or the server stops.
func (s *session) applyRequests() {
	s.requirePassword()
	for goOn := true; goOn && !s.quit; {
		stopping := s.stopping.Err() != nil
		// A client that would resend a whole pipeline gets a reply to each of its commands.
		answerAll := s.policy.resending == resendsPipelines
		if stopping && !answerAll {
			return
		}
		args, err := s.requests.Next()
		switch {
		case err != nil:
			s.logger.Debug("malformed request", "client", s.socket.RemoteAddr(), "error", err)
			s.endSeries()
			s.reply.Error("ERR " + err.Error())
			goOn = answerAll && s.requests.Skip() && s.endRequest()
		case args == nil:
			s.endSeries()
			goOn = s.receive()
		case stopping:
			s.endSeries()
			s.fail(errStopping)
			goOn = s.endRequest()
		default:
			s.execute(args)
			goOn = s.endRequest()
		}
	}
}

// endRequest follows each request, and reports whether the client can still be reached.
func (s *session) endRequest() bool {
	s.nextProgress = 0
	if s.hasTurn {
		s.endSeries()
		s.requests.Shrink()
	}
	return s.makeRoom()
}

// close submits the last replies, and gives back the memory that the session holds for anything else.
func (s *session) close() {
	s.stopEviction()
	s.endSeries()
	s.requests = resp.RequestReader{}
	s.account.set(forRequests, 0)
	if s.hasTurn && s.reply.Len() == 0 {
		s.account.endTurn()
	}
	if s.makeRoom() {
		s.submit()
	}
	s.canceler.close()
}

// discardInput reads what the client still sends. A client may not look at its
// replies before its own write has ended, and closing a socket with unread
// input resets it, which destroys the replies still on their way.
func (s *Server) discardInput(socket net.Conn, sent <-chan struct{}) {
	scrap := make([]byte, 32<<10)
	lastInput, lastSending := time.Now(), time.Now()
	for {
		_ = socket.SetReadDeadline(time.Now().Add(lingerSilence)) // else Read fails too
		if _, err := socket.Read(scrap); err == nil {
			lastInput = time.Now()
		} else if !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		select {
		case <-sent:
			if time.Since(lastSending) >= lingerLimit || s.stopping.Err() != nil && time.Since(lastInput) >= lingerSilence {
				return
			}
		default:
			lastSending = time.Now()
		}
	}
}
