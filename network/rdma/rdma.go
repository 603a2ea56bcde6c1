// Package rdma is the [core.Transport] for InfiniBand and RoCE. It needs Linux, cgo, librdmacm and
// libibverbs, and so works only in a program that was built with the tag rdma.
//
// It uses verbs: sends and receives between registered buffers on a reliable connection, with
// credits for flow control. It does not use rsockets, whose calls block in the library. Each waiting
// call would hold a thread, which neither a deadline nor Close could wake, and would spin before it
// sleeps. A completion channel is a descriptor that Go's poller can wait on.
//
// A connection locks 1.2 MiB of RAM, and takes 16 unread Writes of up to 32 KiB before it blocks.
// An idle one sleeps, but for a probe every 15 s that finds a
// peer which has vanished. What was written is lost if the process ends before it has arrived.
package rdma

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"github.com/ramkeep/ramkeep/core"
)

// Transport connects nodes over RDMA. An address's host must be that of an interface with an RDMA
// device, or for InfiniBand one of IPoIB. Its port is not one of TCP's.
type Transport struct{ resolver net.Resolver }

var _ core.Transport = (*Transport)(nil)

// New returns a Transport. In a program or on a host without RDMA, it fails with
// [errors.ErrUnsupported], and says what is missing.
func New() (*Transport, error) {
	if err := available(); err != nil {
		return nil, fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
	}
	return &Transport{}, nil
}

// Listen accepts connections at a "host:port" address. Port 0 picks a free port.
func (t *Transport) Listen(ctx context.Context, address string) (listener net.Listener, err error) {
	at, err := t.resolve(ctx, address)
	if err == nil {
		listener, err = listen(at)
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "rdma " + address, Err: err}
	}
	return listener, nil
}

// Dial connects to the listener at a "host:port" address.
func (t *Transport) Dial(ctx context.Context, address string) (conn net.Conn, err error) {
	to, err := t.resolve(ctx, address)
	if err == nil {
		conn, err = dial(ctx, to)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "rdma " + address, Err: err}
	}
	return conn, nil
}

func (t *Transport) resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	host, portText, errAddress := net.SplitHostPort(address)
	port, errPort := strconv.ParseUint(portText, 10, 16)
	switch {
	case errAddress != nil || errPort != nil:
		return netip.AddrPort{}, errors.New("invalid address: want host:port, with a port up to 65535")
	case ctx.Err() != nil:
		return netip.AddrPort{}, ctx.Err()
	case host == "":
		return netip.AddrPortFrom(netip.IPv4Unspecified(), uint16(port)), nil
	}
	ips, err := t.resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	// The kernel takes a loopback address for a wildcard, so it would be open to the whole fabric.
	if ip := ips[0].Unmap(); !ip.IsLoopback() && (ip.Is4() || !ip.IsLinkLocalUnicast()) {
		return netip.AddrPortFrom(ip, uint16(port)), nil
	}
	return netip.AddrPort{}, errors.New(`a loopback or link-local address will not do: use that of an interface that "rdma link" lists`)
}
