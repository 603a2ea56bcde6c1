package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// replyBytes is the size that a reply to CHUNK.GET should have: enough to make
// round trips cheap, and small enough for the node to reuse its buffer.
const replyBytes = 512 << 10

// Export writes every chunk to out, in the order of their IDs. It is no
// snapshot: a chunk that exists throughout is written once, and others may be
// left out. After an error, out ends with a whole chunk unless it failed itself.
func Export(ctx context.Context, out io.Writer, options Options, tally *Tally) error {
	node, err := connect(ctx, options)
	if err != nil {
		return err
	}
	defer node.close()
	defer context.AfterFunc(ctx, node.close)()

	ex := &exporter{node: node, tally: tally, out: NewWriter(out, options.Format), cursor: "0", perRequest: 1}
	return ex.out.Finish(ex.run(ctx))
}

type exporter struct {
	node  *node
	tally *Tally
	out   *Writer

	cursor string // empty once the scan has ended
	// pending lists the chunks that were scanned and are not yet written.
	pending []core.ChunkID
	// perRequest follows the size of the values, which a scan does not tell.
	perRequest int
}

// run sends the scan for later chunks along with each request for values.
func (ex *exporter) run(ctx context.Context) error {
	for ex.cursor != "" || len(ex.pending) > 0 {
		wanted := min(ex.perRequest, len(ex.pending))
		scan := ex.cursor != "" && len(ex.pending)-wanted < batchChunks
		err := ex.request(scan, ex.pending[:wanted])
		if err == nil && scan {
			err = ex.readScan()
		}
		if err != nil {
			return ex.node.explain(ctx, err)
		}
		if wanted > 0 {
			if err := ex.copyValues(ctx, ex.pending[:wanted]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (ex *exporter) request(scan bool, ids []core.ChunkID) error {
	if scan {
		ex.node.command("CHUNK.SCAN", 3)
		ex.node.request.BulkString(ex.cursor)
		ex.node.request.BulkString("COUNT")
		ex.node.request.BulkUint(batchChunks)
	}
	if len(ids) > 0 {
		ex.node.command("CHUNK.GET", len(ids))
		ex.node.request.IDs(ids)
	}
	return ex.node.send()
}

func (ex *exporter) readScan() error {
	if err := ex.readArrayOf(2); err != nil {
		return err
	}
	cursor, _, err := ex.node.replies.Bulk()
	if err != nil {
		return err
	}
	if len(cursor) == 0 || string(cursor) == ex.cursor && ex.cursor != "0" {
		return resp.ProtocolError("the scan does not advance")
	}
	if ex.cursor = string(cursor); ex.cursor == "0" {
		ex.cursor = ""
	}
	ex.pending, err = ex.node.replies.IDs(ex.pending)
	return err
}

// copyValues writes the reply to CHUNK.GET one value at a time.
func (ex *exporter) copyValues(ctx context.Context, ids []core.ChunkID) error {
	if err := ex.readArrayOf(len(ids)); err != nil {
		if refusal, _ := errors.AsType[resp.ErrorReply](err); refusal.Code() == "TOOLARGE" && len(ids) > 1 {
			ex.perRequest = 1 // a single value is never refused
			return nil
		}
		return ex.node.explain(ctx, err)
	}
	chunks, size := 0, int64(0)
	for _, id := range ids {
		value, found, err := ex.node.replies.Bulk()
		if err != nil {
			return ex.node.explain(ctx, err)
		}
		if !found {
			continue // deleted since the scan
		}
		if err := ex.out.Write(id, value); err != nil {
			return err
		}
		chunks++
		size += int64(len(value))
	}
	ex.tally.add(chunks, size)
	ex.pending = ex.pending[len(ids):]
	fitting := replyBytes / (size/int64(len(ids)) + 1)
	ex.perRequest = max(1, min(int(fitting), 2*len(ids), batchChunks))
	return nil
}

func (ex *exporter) readArrayOf(want int) error {
	got, err := ex.node.replies.Array()
	if err == nil && got != want {
		return resp.ProtocolError(fmt.Sprintf("%d values in place of %d", got, want))
	}
	return err
}
