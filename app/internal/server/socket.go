package server

import (
	"crypto/tls"
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// rawSocket does what a [net.Conn] cannot: it writes to a socket, and looks at it, without blocking.
type rawSocket struct {
	// raw lies below TLS, if there is any. It is nil if the connection hides its socket.
	raw syscall.RawConn
	// plain says that raw carries the client's bytes as they are.
	plain bool

	// attempt and its arguments are fields, so that a write allocates nothing.
	attempt func(fd uintptr) bool
	data    []byte
	written int
}

func newRawSocket(socket net.Conn) *rawSocket {
	r := new(rawSocket)
	secured, isSecured := socket.(*tls.Conn)
	if isSecured {
		socket = secured.NetConn()
	}
	if file, ok := socket.(syscall.Conn); ok {
		if raw, err := file.SyscallConn(); err == nil {
			r.raw, r.plain = raw, !isSecured
		}
	}
	r.attempt = func(fd uintptr) bool {
		if n, err := unix.Write(int(fd), r.data); err == nil {
			r.written = n
		}
		return true
	}
	return r
}

// write writes what the socket takes at once, and returns how many bytes that is. It leaves errors to be
// found by the ordinary write of the rest. The goroutine that reads requests must never block in a
// write: the client may be blocked in its own, and read nothing until that ends.
func (r *rawSocket) write(data []byte) int {
	if !r.plain {
		return 0
	}
	r.data, r.written = data, 0
	_ = r.raw.Write(r.attempt)
	r.data = nil
	return r.written
}

// readable reports whether input, or its end, waits in the kernel.
func (r *rawSocket) readable() bool { return r.poll(unix.POLLIN) }

// broken reports whether the connection was reset, or was closed by the node.
func (r *rawSocket) broken() bool { return r.poll(unix.POLLHUP) }

// poll reports whether one of the events has happened, or the connection has failed or was closed.
func (r *rawSocket) poll(events int16) (happened bool) {
	if r.raw == nil {
		return false
	}
	closed := r.raw.Control(func(fd uintptr) {
		ready, err := 0, error(unix.EINTR)
		for errors.Is(err, unix.EINTR) {
			ready, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: events}}, 0)
		}
		happened = ready > 0
	})
	return happened || closed != nil
}
