package stream

import (
	"cmp"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/network/internal/side"
)

// lingerTime bounds how long a link outlives Close, for what was written to arrive.
const lingerTime = 5 * time.Second

type conn struct {
	link          Link
	local, remote Addr

	mu             sync.Mutex
	reader, writer side.Side
	// unread is the messages of data that have arrived, and offset how much of the first was read.
	unread []Completion
	offset int
	// credits is how many messages of data the peer has room for, and owed what to return to it.
	credits, owed int
	// sent counts the messages of data, and arrived those whose buffers are free again.
	sent, arrived int
	controls      int
	// saidFarewell is that of this end, and heardFarewell the peer's.
	saidFarewell, heardFarewell bool
	// active says that something has completed since the last look, and probing that a probe is under way.
	active, probing bool
	// timer is for the probes, and after Close for the lingering.
	timer    *time.Timer
	lingered bool
	// broken is set once the pump has ended.
	broken error
}

// New takes a link over.
func New(link Link) net.Conn {
	c := &conn{link: link, credits: Window}
	c.local.AddrPort, c.remote.AddrPort = link.Addresses()
	c.reader.Wake.L, c.writer.Wake.L = &c.mu, &c.mu
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(probeInterval, c.look)
	go c.pump()
	return c
}

func (c *conn) Read(p []byte) (n int, err error) {
	c.reader.Turn.Lock()
	defer c.reader.Turn.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		switch err := c.reader.Err(); {
		case err != nil || len(p) == 0:
			return 0, c.opError("read", err)
		case len(c.unread) > 0:
			return c.take(p), nil
		case c.heardFarewell:
			return 0, io.EOF
		case c.broken != nil:
			return 0, c.opError("read", c.broken)
		}
		c.reader.Wake.Wait()
	}
}

func (c *conn) take(p []byte) (n int) {
	for len(c.unread) > 0 && n < len(p) {
		message := c.unread[0]
		copied := copy(p[n:], c.link.ReceiveBuffer(message.Index)[c.offset:message.Size])
		if n, c.offset = n+copied, c.offset+copied; c.offset == message.Size {
			c.unread, c.offset = append(c.unread[:0], c.unread[1:]...), 0
			c.check(c.link.Post(message.Index))
			c.owed++
		}
	}
	c.sendControl()
	return n
}

func (c *conn) Write(p []byte) (n int, err error) {
	c.writer.Turn.Lock()
	defer c.writer.Turn.Unlock()
	for more := true; more; more = n < len(p) && err == nil {
		var size int
		size, err = c.send(p[n:])
		n += size
	}
	return n, c.opError("write", err)
}

// send holds the lock for one message only, so that a long Write keeps nobody out.
func (c *conn) send(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		switch err := c.writer.Err(); {
		case err != nil:
			return 0, err
		case c.heardFarewell:
			return 0, syscall.EPIPE
		case c.broken != nil || len(p) == 0:
			return 0, c.broken
		case c.credits > 0 && c.sent-c.arrived < Window:
			index := c.sent % Window
			size := copy(c.link.SendBuffer(index), p)
			if err := c.link.Send(index, size, uint32(c.owed)); err != nil {
				c.link.Break()
				return 0, err
			}
			c.sent, c.credits, c.owed = c.sent+1, c.credits-1, 0
			return size, nil
		}
		c.writer.Wake.Wait()
	}
}

// Close returns at once, and leaves the farewell to the pump.
func (c *conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reader.Closed() {
		return c.opError("close", net.ErrClosed)
	}
	c.reader.Close()
	c.writer.Close()
	if c.broken != nil {
		c.link.Close()
		return nil
	}
	c.timer.Reset(lingerTime / 2)
	c.sendControl()
	return nil
}

func (c *conn) LocalAddr() net.Addr { return c.local }

func (c *conn) RemoteAddr() net.Addr { return c.remote }

func (c *conn) SetDeadline(t time.Time) error {
	return cmp.Or(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error { return c.setDeadline(&c.reader, t) }

func (c *conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.writer, t) }

func (c *conn) setDeadline(s *side.Side, t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.opError("set", s.SetDeadline(t))
}

func (c *conn) opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: Network, Source: c.local, Addr: c.remote, Err: err}
}
