package server

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// eagerWriter writes what a socket takes without blocking. The goroutine that
// reads requests must never block in a write: the client may be blocked in its
// own, and read nothing until that ends.
type eagerWriter struct {
	raw syscall.RawConn // nil for a connection that is not a plain socket

	// attempt and its arguments are fields, so that a write allocates nothing.
	attempt func(fd uintptr) bool
	data    []byte
	written int
}

func newEagerWriter(socket net.Conn) *eagerWriter {
	w := new(eagerWriter)
	if plain, ok := socket.(syscall.Conn); ok {
		if raw, err := plain.SyscallConn(); err == nil {
			w.raw = raw
		}
	}
	w.attempt = func(fd uintptr) bool {
		if n, err := unix.Write(int(fd), w.data); err == nil {
			w.written = n
		}
		return true
	}
	return w
}

// write returns how many bytes it wrote. It leaves errors to be found by the
// ordinary write of the rest.
func (w *eagerWriter) write(data []byte) int {
	if w.raw == nil {
		return 0
	}
	w.data, w.written = data, 0
	_ = w.raw.Write(w.attempt)
	w.data = nil
	return w.written
}
