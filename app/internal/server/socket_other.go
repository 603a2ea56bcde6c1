//go:build !linux

package server

import "golang.org/x/sys/unix"

// hungUp reports whether the client has ended its requests. On this system, unread requests may hide that.
func (r *rawSocket) hungUp() (ended bool) {
	if r.raw == nil {
		return false
	}
	closed := r.raw.Control(func(fd uintptr) {
		var b [1]byte
		n, _, err := unix.Recvfrom(int(fd), b[:], unix.MSG_PEEK) // Go's sockets do not block.
		ended = err == nil && n == 0
	})
	return ended || closed != nil || r.broken()
}
