//go:build !(rdma && linux && cgo)

package rdma

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

func available() error {
	return errors.New(`this binary was built without the tag rdma. On Linux, install librdmacm-dev and a C compiler, and build it with "go build -tags rdma"`)
}

func listen(netip.AddrPort) (net.Listener, error) { return nil, available() }

func dial(context.Context, netip.AddrPort) (net.Conn, error) { return nil, available() }
