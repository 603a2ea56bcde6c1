package server

import "golang.org/x/sys/unix"

// hungUp reports whether the client has ended its requests, even if some are still unread.
func (r *rawSocket) hungUp() bool { return r.poll(unix.POLLRDHUP) }
