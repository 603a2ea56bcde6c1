//go:build unix

package peer

import (
	"errors"
	"net"
	"syscall"
)

// readable reports whether a read of the socket would return at once. It reports false for a
// connection that is no socket of the operating system.
func readable(socket net.Conn) bool {
	file, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return false
	}
	var peekErr error
	err = raw.Control(func(fd uintptr) {
		var b [1]byte
		_, _, peekErr = syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK) // Go's sockets do not block.
	})
	return err != nil || peekErr == nil || errors.Is(peekErr, syscall.ECONNRESET)
}
