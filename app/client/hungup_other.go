//go:build !unix

package client

import "net"

// hungUp cannot tell here, which leaves it to the PING ahead of a write.
func hungUp(net.Conn) bool { return false }
