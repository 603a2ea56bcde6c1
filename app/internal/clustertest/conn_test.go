//go:build linux

package clustertest

import (
	"encoding/json"
	"errors"
	"net"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// conn is a client of one node. It connects when it must, and never repeats a command.
type conn struct {
	node    *node
	socket  net.Conn
	replies *resp.ReplyReader
}

func (c *conn) open() (err error) {
	if c.socket == nil {
		if c.socket, err = c.node.connect(clientPort); err == nil {
			c.replies = resp.NewReplyReader(c.socket)
		}
	}
	return err
}

func (c *conn) close() {
	if c.socket != nil {
		_ = c.socket.Close() // Nothing is buffered.
		c.socket = nil
	}
}

func (c *conn) send(args ...string) error { return c.sendAll(args) }

// sendAll sends commands in one write.
func (c *conn) sendAll(requests ...[]string) error {
	if err := c.open(); err != nil {
		return err
	}
	var w resp.Writer
	for _, args := range requests {
		w.Array(len(args))
		for _, arg := range args {
			w.BulkString(arg)
		}
	}
	_ = c.socket.SetDeadline(time.Now().Add(patience)) // The write fails too.
	_, err := c.socket.Write(w.Bytes())
	return err
}

// code returns the first word of an error that a node has sent, and nothing for any other.
func code(err error) string {
	reply, _ := errors.AsType[resp.ErrorReply](err)
	return reply.Code()
}

// call sends one command on a connection of its own, and has read take the reply.
func (n *node) call(read func(*resp.ReplyReader) error, args ...string) error {
	c := conn{node: n}
	defer c.close()
	if err := c.send(args...); err != nil {
		return err
	}
	return read(c.replies)
}

func expect(status string) func(*resp.ReplyReader) error {
	return func(r *resp.ReplyReader) error { return r.Status(status) }
}

// ask is call for a command that answers in JSON.
func ask[Reply any](n *node, args ...string) (reply Reply, err error) {
	err = n.call(func(r *resp.ReplyReader) error {
		text, _, err := r.Bulk()
		if err != nil {
			return err
		}
		return json.Unmarshal(text, &reply)
	}, args...)
	return reply, err
}
