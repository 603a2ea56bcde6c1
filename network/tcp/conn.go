package tcp

import (
	"io"
	"net"
	"os"
	"time"
)

// lingerTime bounds how long a socket outlives Close.
const lingerTime = 5 * time.Second

// conn embeds the concrete type so that [net.Buffers] still finds writev.
type conn struct{ *net.TCPConn }

// Close returns at once, and lets the socket linger.
//
// The kernel resets a socket that is closed with input unread or still to come,
// and drops the output that it has not sent yet. That would lose the last words
// of a node that refuses a peer in mid-stream. So a duplicate of the descriptor
// keeps the socket open until the peer has closed its end too.
func (c conn) Close() error {
	socket, dupErr := c.File()
	err := c.TCPConn.Close()
	if dupErr == nil {
		go linger(socket)
	}
	return err
}

// linger ends the output, then discards input until it ends or lingerTime is
// over. Nobody is left to hear of an error, which only cuts the wait short.
func linger(socket *os.File) {
	c, err := net.FileConn(socket)
	_ = socket.Close()
	if err != nil {
		return
	}
	if c.(*net.TCPConn).CloseWrite() == nil && c.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, c)
	}
	_ = c.Close()
}
