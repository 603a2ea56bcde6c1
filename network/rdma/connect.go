//go:build rdma && linux && cgo

package rdma

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/network/rdma/internal/stream"
	"github.com/ramkeep/ramkeep/network/rdma/internal/verbs"
)

const (
	// backlog bounds the connections that are being set up, or wait for Accept.
	backlog = 64
	// handshakeTime bounds the wait for a peer that has asked to connect.
	handshakeTime = 10 * time.Second
)

func available() error {
	if verbs.Devices() == 0 {
		return errors.New(`this host has no RDMA device. Check that "rdma link" lists one, that its provider is installed ` +
			`(Debian: ibverbs-providers), that the module rdma_ucm is loaded, and that this user may open /dev/infiniband`)
	}
	return nil
}

func dial(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	link, err := verbs.Dial(ctx, to)
	if err != nil {
		return nil, err
	}
	return stream.New(link), nil
}

// accepted is a connection, or why this host could not take one.
type accepted struct {
	conn net.Conn
	err  error
}

type listener struct {
	port *verbs.Port
	// places has an element for each connection in the backlog.
	places  chan struct{}
	ready   chan accepted
	life    context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup
	closing sync.Once
}

func listen(at netip.AddrPort) (net.Listener, error) {
	port, err := verbs.Listen(at, backlog)
	if err != nil {
		return nil, err
	}
	l := &listener{port: port, places: make(chan struct{}, backlog), ready: make(chan accepted, backlog)}
	l.life, l.end = context.WithCancelCause(context.Background())
	l.running.Go(l.admit)
	return l, nil
}

func (l *listener) admit() {
	for {
		request, err := l.port.Next(l.life)
		if err != nil {
			l.end(err)
			return
		}
		select {
		case l.places <- struct{}{}:
			l.running.Go(func() { l.shakeHands(request) })
		default:
			request.Reject()
		}
	}
}

func (l *listener) shakeHands(request verbs.Request) {
	ctx, cancel := context.WithTimeout(l.life, handshakeTime)
	defer cancel()
	switch link, err := request.Accept(ctx); {
	case err == nil:
		l.ready <- accepted{conn: stream.New(link)}
	case errors.As(err, new(verbs.SetupError)): // As when TCP's Accept runs out of files, it may work again.
		l.ready <- accepted{err: err}
	default:
		<-l.places // The peer's Dial tells of it.
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case a := <-l.ready:
		<-l.places
		return a.conn, a.err
	case <-l.life.Done():
		return nil, &net.OpError{Op: "accept", Net: stream.Network, Addr: l.Addr(), Err: context.Cause(l.life)}
	}
}

func (l *listener) Close() error {
	err := net.ErrClosed
	l.closing.Do(func() {
		l.end(net.ErrClosed)
		l.running.Wait()
		l.port.Close()
		for err = nil; ; {
			select {
			case a := <-l.ready:
				if a.conn != nil {
					_ = a.conn.Close() // It is open.
				}
			default:
				return
			}
		}
	})
	return err
}

func (l *listener) Addr() net.Addr { return stream.Addr{AddrPort: l.port.Address} }
