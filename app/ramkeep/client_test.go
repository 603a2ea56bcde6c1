package main

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// client pipelines the commands given to it until flush.
type client struct {
	*resp.ReplyReader
	socket  net.Conn
	request resp.Writer
}

func (n node) connect(t *testing.T) *client {
	t.Helper()
	socket, err := net.DialTimeout("tcp", n.address, patience)
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	require.NoError(t, socket.SetDeadline(time.Now().Add(patience)))
	return &client{ReplyReader: resp.NewReplyReader(socket), socket: socket}
}

func (c *client) command(name string, args ...string) {
	c.request.Array(1 + len(args))
	c.request.BulkString(name)
	for _, arg := range args {
		c.request.BulkString(arg)
	}
}

func (c *client) flush() error {
	defer c.request.Reset()
	if _, err := c.socket.Write(c.request.Bytes()); err != nil {
		return fmt.Errorf("send: %w", err)
	}
	return nil
}

// chunks returns all that the node holds.
func (n node) chunks(t *testing.T) map[core.ChunkID]string {
	t.Helper()
	c := n.connect(t)
	chunks := make(map[core.ChunkID]string)
	for cursor, first := "0", true; first || cursor != "0"; first = false {
		c.command("CHUNK.SCAN", cursor, "COUNT", "500")
		require.NoError(t, c.flush())
		_, arrayErr := c.Array()
		next, _, cursorErr := c.Bulk()
		cursor = string(next)
		ids, err := c.IDs(nil)
		require.NoError(t, errors.Join(arrayErr, cursorErr, err))

		for _, id := range ids {
			c.command("CHUNK.GET", id.String())
		}
		require.NoError(t, c.flush())
		for _, id := range ids {
			_, arrayErr := c.Array()
			value, found, err := c.Bulk()
			require.NoError(t, errors.Join(arrayErr, err))
			_, repeated := chunks[id]
			require.True(t, found && !repeated, "chunk %s: found %t, scanned twice %t", id, found, repeated)
			chunks[id] = string(value)
		}
	}
	return chunks
}

func (c *client) create(values ...string) ([]core.ChunkID, error) {
	c.command("CHUNK.CREATE", values...)
	if err := c.flush(); err != nil {
		return nil, err
	}
	return c.IDs(nil)
}

func (c *client) get(id core.ChunkID) (string, error) {
	c.command("CHUNK.GET", id.String())
	if err := c.flush(); err != nil {
		return "", err
	}
	if _, err := c.Array(); err != nil {
		return "", err
	}
	value, _, err := c.Bulk()
	return string(value), err
}

func (c *client) put(id core.ChunkID, value string) error {
	c.command("CHUNK.PUT", id.String(), value)
	if err := c.flush(); err != nil {
		return err
	}
	return c.Status("OK")
}

// remove deletes chunks that exist.
func (c *client) remove(ids ...core.ChunkID) error {
	var args []string
	for _, id := range ids {
		args = append(args, id.String())
	}
	c.command("CHUNK.DEL", args...)
	if err := c.flush(); err != nil {
		return err
	}
	deleted, err := c.Int()
	if err == nil && int(deleted) != len(ids) {
		return fmt.Errorf("deleted %d of %d chunks", deleted, len(ids))
	}
	return err
}
