package server

import (
	"context"
	"errors"
	"net"
	"os"
	"time"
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
func (s *Server) serveConnection(socket net.Conn, id int64) {
	hangUp := func() { _ = socket.Close() } // it only fails when repeated
	defer hangUp()
	defer context.AfterFunc(s.alive, hangUp)()
	if !s.shakeHands(socket) {
		return
	}
	defer context.AfterFunc(s.stopping, func() { _ = socket.SetReadDeadline(time.Now()) })()

	out := s.newOutbox(socket)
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
	s.applyRequests(socket, session)
	session.endSeries()
	session.submit()
	out.finish()
	s.discardInput(socket, sent)
	<-sent
}

// applyRequests returns when the client is done or gone, or the server stops.
func (s *Server) applyRequests(socket net.Conn, session *session) {
	session.estrange()
	defer session.stopEviction()
	requests := &session.requests
	for !session.quit && s.stopping.Err() == nil {
		args, err := requests.Next()
		switch {
		case err != nil:
			s.logger.Debug("malformed request", "client", socket.RemoteAddr(), "error", err)
			session.endSeries()
			session.reply.Error("ERR " + err.Error())
			return
		case args == nil:
			if session.endSeries(); !session.submit() || requests.Fill(socket) != nil {
				return
			}
		default:
			if session.execute(args); !session.makeRoom() {
				return
			}
		}
	}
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
