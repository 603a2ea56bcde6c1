//go:build !unix

package peer

import "net"

// readable cannot look at a socket on this system, so only a failed beat shows that a caller has left.
func readable(net.Conn) bool { return false }
