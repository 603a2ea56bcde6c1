//go:build unix

package client

import (
	"errors"
	"net"
	"syscall"
)

// hungUp reports, without waiting, whether an idle connection has anything to read. That
// can only be its end.
func hungUp(socket net.Conn) bool {
	file, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return true
	}
	var peekErr error
	err = raw.Control(func(fd uintptr) {
		var b [1]byte
		_, _, peekErr = syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK) // Go's sockets do not block.
	})
	return err != nil || !errors.Is(peekErr, syscall.EAGAIN)
}
