package client

import (
	"context"
	"fmt"
	"strconv"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// framing is more than the protocol adds to an argument.
const framing = 16

// Create adds a chunk for each value, and returns their IDs. The chunks go to the first
// seed that is up, or to a master of its choice. After [core.ErrUncertain] they may
// exist, under IDs that only a scan tells.
func (c *Client) Create(ctx context.Context, values ...[]byte) ([]core.ChunkID, error) {
	if err := fits(nil, values); err != nil || len(values) == 0 {
		return nil, err
	}
	var ids []core.ChunkID
	err := c.call(ctx, nil, request{
		name: "CHUNK.CREATE", args: len(values), writes: true,
		encode: func(w *resp.Writer) {
			for _, value := range values {
				w.Bulk(value)
			}
		},
		decode: func(r *resp.ReplyReader) (err error) {
			if ids, err = r.IDs(make([]core.ChunkID, 0, len(values))); err == nil && len(ids) != len(values) {
				return resp.ProtocolError(fmt.Sprintf("%d IDs for %d values", len(ids), len(values)))
			}
			return err
		},
	})
	if err != nil {
		return nil, err
	}
	return ids, nil
}

// Put gives each chunk the value at the same index. If one does not exist, it fails with
// [core.ErrNotFound] and changes none.
func (c *Client) Put(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	if len(ids) != len(values) {
		return fmt.Errorf("got %d IDs and %d values: give one value for each ID", len(ids), len(values))
	}
	if err := fits(ids, values); err != nil || len(ids) == 0 {
		return err
	}
	return c.call(ctx, ids, request{
		name: "CHUNK.PUT", args: 2 * len(ids), writes: true, decode: readOK,
		encode: func(w *resp.Writer) {
			for i, value := range values {
				w.IDs(ids[i : i+1])
				w.Bulk(value)
			}
		},
	})
}

// Delete removes those of the chunks that exist, and returns their number.
func (c *Client) Delete(ctx context.Context, ids ...core.ChunkID) (int, error) {
	if err := fits(ids, nil); err != nil || len(ids) == 0 {
		return 0, err
	}
	var deleted int64
	err := c.call(ctx, ids, request{
		name: "CHUNK.DEL", args: len(ids), writes: true,
		encode: func(w *resp.Writer) { w.IDs(ids) },
		decode: func(r *resp.ReplyReader) (err error) {
			deleted, err = r.Int()
			return err
		},
	})
	return int(deleted), err
}

// Scan returns up to count IDs in use, the lowest from an ID on, and the ID at which to
// go on. A scan starts from 0, and has ended when next is 0. It returns, once, each chunk
// that exists all the while.
func (c *Client) Scan(ctx context.Context, from core.ChunkID, count int) (ids []core.ChunkID, next core.ChunkID, err error) {
	if count < 1 {
		return nil, 0, fmt.Errorf("cannot scan %d chunks: the count must be at least 1", count)
	}
	err = c.call(ctx, nil, request{
		name: "CHUNK.SCAN", args: 3,
		encode: func(w *resp.Writer) {
			w.BulkUint(uint64(from))
			w.BulkString("COUNT")
			w.BulkUint(uint64(count))
		},
		decode: func(r *resp.ReplyReader) error {
			cursor, err := readCursor(r)
			if err != nil {
				return err
			}
			next = core.ChunkID(cursor)
			ids, err = r.IDs(nil)
			return err
		},
	})
	if err != nil {
		return nil, 0, err
	}
	return ids, next, nil
}

// Sync returns once all writes so far are durable, which matters only if the cluster's
// durability is "async". It cannot tell of those that a master has taken with it when
// it died.
func (c *Client) Sync(ctx context.Context) error {
	return c.call(ctx, nil, request{name: "CHUNK.SYNC", writes: true, decode: readOK})
}

func readOK(r *resp.ReplyReader) error { return r.Status("OK") }

// readCursor reads the reply to a scan up to its array.
func readCursor(r *resp.ReplyReader) (uint64, error) {
	if err := r.ArrayOf(2); err != nil {
		return 0, err
	}
	text, _, err := r.Bulk()
	if err != nil {
		return 0, err
	}
	cursor, err := strconv.ParseUint(string(text), 10, 64)
	if err != nil {
		return 0, resp.ProtocolError("the cursor is not a number")
	}
	return cursor, nil
}

// fits refuses a write at which a node would hang up. Cutting it into several would
// let it fail in part.
func fits(ids []core.ChunkID, values [][]byte) error {
	size := int64(1+len(ids)) * (16 + framing)
	for i, value := range values {
		if size += int64(len(value)) + framing; len(value) > core.MaxChunkSize {
			return fmt.Errorf("value %d is %w: it has %d bytes, and the limit is %d", i+1, core.ErrTooLarge, len(value), core.MaxChunkSize)
		}
	}
	if len(ids)+len(values) >= resp.MaxArguments || size > resp.MaxRequestSize {
		return fmt.Errorf("the call is %w: give fewer than %d IDs and values, and at most 1 GiB", core.ErrTooLarge, resp.MaxArguments)
	}
	return nil
}
