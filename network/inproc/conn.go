package inproc

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// conn is a [net.Conn] made of a pipe in each direction. Its errors have the
// shape of those of package net.
type conn struct {
	local, remote addr
	in, out       *pipe
	closed        atomic.Bool
}

func newConns(clientAddr, serverAddr addr) (client, server *conn) {
	up, down := newPipe(), newPipe()
	return &conn{local: clientAddr, remote: serverAddr, in: down, out: up},
		&conn{local: serverAddr, remote: clientAddr, in: up, out: down}
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.in.read(p)
	if errors.Is(err, io.EOF) {
		return n, io.EOF
	}
	return n, c.opError("read", err)
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.out.write(p)
	return n, c.opError("write", err)
}

func (c *conn) Close() error {
	if c.closed.Swap(true) {
		return c.opError("close", net.ErrClosed)
	}
	c.hangUp()
	return nil
}

func (c *conn) hangUp() {
	c.in.close(&c.in.reader)
	c.out.close(&c.out.writer)
}

func (c *conn) LocalAddr() net.Addr { return c.local }

func (c *conn) RemoteAddr() net.Addr { return c.remote }

func (c *conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	return c.opError("set", c.in.setDeadline(&c.in.reader, t))
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	return c.opError("set", c.out.setDeadline(&c.out.writer, t))
}

func (c *conn) opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: network, Source: c.local, Addr: c.remote, Err: err}
}
