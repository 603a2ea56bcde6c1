package server

import (
	"context"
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

	// After its last reply, a connection stays open until the client has been
	// silent for lingerSilence, but not beyond lingerLimit.
	lingerSilence = 200 * time.Millisecond
	lingerLimit   = 10 * time.Second
)

// serveConnection returns once the socket is closed and its goroutines ended.
func (s *Server) serveConnection(socket net.Conn, id int64) {
	hangUp := func() { _ = socket.Close() } // it only fails when repeated
	defer hangUp()
	defer context.AfterFunc(s.alive, hangUp)()
	defer context.AfterFunc(s.stopping, func() { _ = socket.SetReadDeadline(time.Now()) })()

	out := newOutbox(socket, s.store, s.limits)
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

	session := newSession(id, s.store.Pipeline(), s.limits.replySize)
	s.applyRequests(socket, session, out)
	out.submit(session.seal())
	out.finish()
	discardInput(socket, sent)
	<-sent
}

// applyRequests returns when the client is done or gone, or the server stops.
func (s *Server) applyRequests(socket net.Conn, session *session, out *outbox) {
	var requests resp.RequestReader
	for !session.quit && s.stopping.Err() == nil {
		args, err := requests.Next()
		switch {
		case err != nil:
			s.logger.Debug("malformed request", "client", socket.RemoteAddr(), "error", err)
			session.reply.Error("ERR " + err.Error())
			return
		case args == nil:
			if !out.submit(session.seal()) || requests.Fill(socket) != nil {
				return
			}
		default:
			session.execute(s.alive, args)
			if session.reply.Len() >= batchSize && !out.submit(session.seal()) {
				return
			}
		}
	}
}

// discardInput reads what the client still sends. A client may not look at its
// replies before its own write has ended, and closing a socket with unread
// input resets it, which destroys the replies still on their way.
func discardInput(socket net.Conn, sent <-chan struct{}) {
	scrap := make([]byte, 32<<10)
	for sentAt := time.Now(); time.Since(sentAt) < lingerLimit; {
		sending := true
		select {
		case <-sent:
			sending = false
		default:
		}
		_ = socket.SetReadDeadline(time.Now().Add(lingerSilence)) // else Read fails too
		_, err := socket.Read(scrap)
		if err != nil && (!sending || !errors.Is(err, os.ErrDeadlineExceeded)) {
			return
		}
		if sending {
			sentAt = time.Now()
		}
	}
}
