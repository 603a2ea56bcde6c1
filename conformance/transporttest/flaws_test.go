package transporttest_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/conformance/internal/flaw"
	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/network/inproc"
)

// dialing replaces the connections that Dial returns.
type dialing struct {
	core.Transport
	wrap func(context.Context, net.Conn) net.Conn
}

func (d dialing) Dial(ctx context.Context, address string) (net.Conn, error) {
	c, err := d.Transport.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return d.wrap(ctx, c), nil
}

func withConns(wrap func(net.Conn) net.Conn) core.Transport {
	return dialing{inproc.New(), func(_ context.Context, c net.Conn) net.Conn { return wrap(c) }}
}

type writing struct {
	net.Conn
	write func(net.Conn, []byte) (int, error)
}

func (w writing) Write(p []byte) (int, error) { return w.write(w.Conn, p) }

func withWrite(write func(net.Conn, []byte) (int, error)) core.Transport {
	return withConns(func(c net.Conn) net.Conn { return writing{c, write} })
}

type timeless struct{ net.Conn }

func (timeless) SetDeadline(time.Time) error { return nil }

type deafToReadDeadlines struct{ net.Conn }

func (deafToReadDeadlines) SetReadDeadline(time.Time) error { return nil }

type unclosable struct{ net.Conn }

func (unclosable) Close() error { return nil }

// resetting loses the end of its input, as TCP does after a reset.
type resetting struct{ net.Conn }

func (r resetting) Read(p []byte) (int, error) {
	n, err := r.Conn.Read(p)
	if errors.Is(err, io.EOF) {
		err = errors.New("connection reset")
	}
	return n, err
}

// listening replaces Listen.
type listening struct {
	core.Transport
	listen func(context.Context, core.Transport, string) (net.Listener, error)
}

func (l listening) Listen(ctx context.Context, address string) (net.Listener, error) {
	return l.listen(ctx, l.Transport, address)
}

type portless struct{ net.Listener }

func (portless) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

type patient struct{ core.Transport }

func (p patient) Dial(ctx context.Context, address string) (net.Conn, error) {
	return p.Transport.Dial(context.WithoutCancel(ctx), address)
}

// terse does no more than the contract asks.
type terse struct{ core.Transport }

func (t terse) Listen(ctx context.Context, address string) (net.Listener, error) {
	l, err := t.Transport.Listen(context.WithoutCancel(ctx), address)
	if err != nil {
		return nil, errors.New("no")
	}
	return l, nil
}

func (t terse) Dial(ctx context.Context, address string) (net.Conn, error) {
	c, err := t.Transport.Dial(ctx, address)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), errors.New("no"))
	}
	return terseConn{c}, nil
}

type terseConn struct{ net.Conn }

func (terseConn) LocalAddr() net.Addr { return &net.TCPAddr{} }

func (c terseConn) Close() error {
	_ = c.Conn.Close() // Only a second Close fails, and that is left undefined.
	return nil
}

func TestSuiteAsksNoMoreThanTheContract(t *testing.T) {
	transporttest.Run(t, transporttest.Harness{Transport: terse{inproc.New()}})
}

func TestFlawedTransportFails(t *testing.T) {
	for name, c := range map[string]struct {
		report    flaw.Report
		transport core.Transport
	}{
		"ReordersBytes": {
			flaw.Report{Check: "Ordered", Says: `the stream differs from byte \d+ on`},
			withWrite(func(c net.Conn, p []byte) (int, error) {
				return c.Write(slices.Concat(p[len(p)/2:], p[:len(p)/2]))
			}),
		},
		"LosesBytes": {
			flaw.Report{Check: "Ordered", Says: `\d+ bytes were written and \d+ arrived`},
			withWrite(func(c net.Conn, p []byte) (int, error) {
				_, err := c.Write(p[:min(len(p), 64<<10)])
				return len(p), err
			}),
		},
		"WritesShort": {
			flaw.Report{Check: "Ordered", Says: "returned 65536 and no error: it must take them all"},
			withWrite(func(c net.Conn, p []byte) (int, error) { return c.Write(p[:min(len(p), 64<<10)]) }),
		},
		"InterleavesWrites": {
			flaw.Report{Check: "ConcurrentWrites", Says: "concurrent Writes were interleaved"},
			withWrite(func(c net.Conn, p []byte) (int, error) {
				for piece := range slices.Chunk(p, 64<<10) {
					if _, err := c.Write(piece); err != nil {
						return 0, err
					}
					time.Sleep(2 * time.Millisecond)
				}
				return len(p), nil
			}),
		},
		"NeverBlocks": {
			flaw.Report{Check: "Bounded", Says: "it must block, so that buffering is bounded"},
			withWrite(func(_ net.Conn, p []byte) (int, error) { return len(p), nil }),
		},
		"HasAnErrorOfItsOwnForDeadlines": {
			flaw.Report{Check: "Deadlines", Says: "the error must wrap os.ErrDeadlineExceeded"},
			withWrite(func(c net.Conn, p []byte) (int, error) {
				n, err := c.Write(p)
				if err != nil {
					err = errors.New("too late")
				}
				return n, err
			}),
		},
		"IgnoresDeadlines": {
			flaw.Report{Check: "Deadlines|PromisesOfNet", Says: "a Write after its deadline succeeded(?s:.*)not run until"},
			withConns(func(c net.Conn) net.Conn { return timeless{c} }),
		},
		"IgnoresReadDeadlines": {
			flaw.Report{Check: "Deadlines", Hangs: true, Says: `has not returned after(?s:.*)\.Read\(`},
			withConns(func(c net.Conn) net.Conn { return deafToReadDeadlines{c} }),
		},
		"CloseUnblocksNothing": {
			flaw.Report{Check: "CloseUnblocks", Hangs: true, Says: `has not returned after(?s:.*)\.Read\(`},
			withConns(func(c net.Conn) net.Conn { return unclosable{c} }),
		},
		"EndsWithoutEOF": {
			flaw.Report{Check: "BeforeClose", Says: "connection reset.*what was written before Close must reach the peer"},
			withConns(func(c net.Conn) net.Conn { return resetting{c} }),
		},
		"ConnEndsWithItsContext": {
			flaw.Report{Check: "Context", Says: "a connection must outlive the contexts"},
			dialing{inproc.New(), func(ctx context.Context, c net.Conn) net.Conn {
				return writing{c, func(c net.Conn, p []byte) (int, error) {
					if err := ctx.Err(); err != nil {
						return 0, err
					}
					return c.Write(p)
				}}
			}},
		},
		"DialIgnoresItsContext": {
			flaw.Report{Check: "Context", Says: "Dial with a cancelled context succeeded"},
			patient{inproc.New()},
		},
		"SharesAnAddress": {
			flaw.Report{Check: "Taken", Says: "Listen at an address that is taken succeeded"},
			listening{inproc.New(), func(ctx context.Context, _ core.Transport, address string) (net.Listener, error) {
				return inproc.New().Listen(ctx, address)
			}},
		},
		"HidesThePickedPort": {
			flaw.Report{Check: "PortZero", Says: "Addr must give host:port with the port that was picked"},
			listening{inproc.New(), func(ctx context.Context, sound core.Transport, address string) (net.Listener, error) {
				l, err := sound.Listen(ctx, address)
				return portless{l}, err
			}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			flaw.Expect(t, c.report, func() { transporttest.Run(t, transporttest.Harness{Transport: c.transport}) })
		})
	}
}
