package transporttest

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
)

// network is the Transport under test. Its methods fail the check in place of
// returning errors, and close at the check's end what it has left open.
type network struct {
	*suite.Check
	Harness
}

func (n *network) closeAtEnd(closers ...io.Closer) {
	for _, closer := range closers {
		n.Cleanup(func() { _ = closer.Close() }) // The check may have closed it.
	}
}

func (n *network) listen(ctx context.Context, address string) net.Listener {
	l, err := n.Transport.Listen(ctx, address)
	n.Must(err, "Listen(%q)", address)
	n.closeAtEnd(l)
	return l
}

func (n *network) ends() (client, server net.Conn) {
	client, server, err := n.connect(n.Context())
	n.Must(err, "connecting to a new listener")
	n.closeAtEnd(client, server)
	return client, server
}

// refuses checks the result of a Listen or Dial that must fail.
func (n *network) refuses(call string, opened io.Closer, err error) {
	if err == nil {
		n.closeAtEnd(opened)
		n.Failf("%s succeeded: it must fail", call)
	}
}

// greet checks that a line gets from one end to the other.
func (n *network) greet(from, to net.Conn, rule string) {
	line := fmt.Sprintln("hello from", from.LocalAddr())
	got := make([]byte, len(line))
	n.Together(func() {
		if _, err := io.WriteString(from, line); err != nil {
			defer func() { _ = to.Close() }() // It ends the Read.
			n.Failf("Write failed with %q: %s", err, rule)
		}
	}, func() {
		if _, err := io.ReadFull(to, got); err != nil || string(got) != line {
			n.Failf("Read gave %q and the error %v, want %q: %s", got, err, line, rule)
		}
	})
}

func portZeroPicksAFreePort(n *network) {
	first, second := n.listen(n.Context(), n.address("0")), n.listen(n.Context(), n.address("0"))
	for _, l := range []net.Listener{first, second} {
		if _, port, err := net.SplitHostPort(l.Addr().String()); err != nil || port == "0" || first.Addr().String() == second.Addr().String() {
			n.Failf("two listeners on port 0 have the addresses %s and %s: Addr must give host:port with the port that was picked",
				first.Addr(), second.Addr())
		}
		client, server, err := n.pair(n.Context(), l)
		n.Must(err, "Dial of the listener's Addr, %s,", l.Addr())
		n.closeAtEnd(client, server)
		n.greet(client, server, "Dial must reach the listener at its address")
	}
}

func addressIsTakenUntilClose(n *network) {
	l := n.listen(n.Context(), n.address("0"))
	address := l.Addr().String()
	second, err := n.Transport.Listen(n.Context(), address)
	n.refuses("Listen at an address that is taken", second, err)
	n.Must(l.Close(), "Close of a listener")
	n.listen(n.Context(), address)
}

func dialFailsIfThereIsNoListener(n *network) {
	l := n.listen(n.Context(), n.address("0"))
	address := l.Addr().String()
	n.Must(l.Close(), "Close of a listener")
	c, err := n.Transport.Dial(n.Context(), address)
	n.refuses("Dial of a listener that was closed", c, err)
}

func malformedAddressIsRefused(n *network) {
	noPort := strings.TrimSuffix(n.address(""), ":")
	for _, address := range []string{"", noPort, n.address("65536"), n.address("-1"), n.address("1:2")} {
		l, err := n.Transport.Listen(n.Context(), address)
		n.refuses(fmt.Sprintf("Listen at %q, which is not host:port,", address), l, err)
		c, err := n.Transport.Dial(n.Context(), address)
		n.refuses(fmt.Sprintf("Dial of %q, which is not host:port,", address), c, err)
	}
}

func contextBoundsOnlyTheCall(n *network) {
	ctx, cancel := context.WithCancel(n.Context())
	defer cancel()
	l := n.listen(ctx, n.address("0"))
	client, server, err := n.pair(ctx, l)
	n.Must(err, "connecting to a new listener")
	n.closeAtEnd(client, server)
	cancel()
	settle()
	n.greet(client, server, "a connection must outlive the contexts of Dial and Listen")
	client, server, err = n.pair(n.Context(), l)
	n.Must(err, "connecting to a listener, which must outlive the context of Listen,")
	n.closeAtEnd(client, server)

	const dial = "Dial with a cancelled context"
	c, err := n.Transport.Dial(ctx, l.Addr().String())
	n.refuses(dial, c, err)
	n.MustFail(err, context.Canceled, "context.Canceled", dial)
}

func transportIsSafeForConcurrentUse(n *network) {
	var tasks []func()
	for range 8 {
		tasks = append(tasks, func() {
			for range 4 {
				client, server := n.ends()
				n.greet(client, server, "connections that are made at the same time must stay apart")
				n.greet(server, client, "connections that are made at the same time must stay apart")
			}
		})
	}
	n.Together(tasks...)
}
