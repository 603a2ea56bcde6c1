package transfer

import (
	"cmp"
	"context"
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
	node, err := connect(ctx, options, 0)
	if err != nil {
		return err
	}
	defer node.close()

	ex := &exporter{node: node, tally: tally, out: NewWriter(out, options.Format), cursor: "0", perRequest: 1}
	return ex.out.Finish(ex.run(ctx))
}

type exporter struct {
	node  *node
	tally *Tally
	out   *Writer
	// outErr is a failure of out, which no other try would mend.
	outErr error

	cursor string // empty once the scan has ended
	// pending lists the chunks that were scanned and are not yet written.
	pending []core.ChunkID
	// perRequest follows the size of the values, which a scan does not tell.
	perRequest int
}

func (ex *exporter) run(ctx context.Context) error {
	for ex.cursor != "" || len(ex.pending) > 0 {
		if err := ex.step(); ex.outErr != nil {
			return ex.outErr
		} else if err == nil {
			ex.node.advanced()
		} else if err := ex.node.mend(ctx, err); err != nil {
			return err
		}
	}
	return nil
}

// step sends the scan for later chunks along with a request for values. Wherever it fails,
// the next one goes on from there.
func (ex *exporter) step() error {
	wanted := min(ex.perRequest, len(ex.pending))
	scan := ex.cursor != "" && len(ex.pending)-wanted < batchChunks
	if err := ex.request(scan, ex.pending[:wanted]); err != nil {
		return err
	}
	var scanErr error
	if scan {
		scanErr = ex.readScan()
	}
	if wanted == 0 || !inStep(scanErr) {
		return scanErr
	}
	return cmp.Or(ex.copyValues(wanted), scanErr)
}

func (ex *exporter) request(scan bool, ids []core.ChunkID) error {
	if scan {
		ex.node.Begin("CHUNK.SCAN", 3)
		ex.node.Request.BulkString(ex.cursor)
		ex.node.Request.BulkString("COUNT")
		ex.node.Request.BulkUint(batchChunks)
	}
	if len(ids) > 0 {
		ex.node.Begin("CHUNK.GET", len(ids))
		ex.node.Request.IDs(ids)
	}
	return ex.node.Send()
}

func (ex *exporter) readScan() error {
	if err := ex.node.Replies.ArrayOf(2); err != nil {
		return err
	}
	text, _, err := ex.node.Replies.Bulk()
	if err != nil {
		return err
	}
	cursor := string(text)
	if cursor == "" || cursor == ex.cursor && cursor != "0" {
		return resp.ProtocolError("the scan does not advance")
	}
	pending, err := ex.node.Replies.IDs(ex.pending)
	if err != nil {
		return err
	}
	if ex.cursor, ex.pending = cursor, pending; cursor == "0" {
		ex.cursor = ""
	}
	return nil
}

// copyValues writes the reply to CHUNK.GET one value at a time.
func (ex *exporter) copyValues(wanted int) error {
	if err := ex.node.Replies.ArrayOf(wanted); code(err) == "TOOLARGE" && wanted > 1 {
		ex.perRequest = 1 // a single value is never refused
		return nil
	} else if err != nil {
		return err
	}
	chunks, size := 0, int64(0)
	defer func() { ex.tally.add(chunks, size) }()
	for range wanted {
		value, found, err := ex.node.Replies.Bulk()
		if err != nil {
			return err
		}
		if found { // else it was deleted since the scan
			if ex.outErr = ex.out.Write(ex.pending[0], value); ex.outErr != nil {
				return ex.outErr
			}
			chunks++
			size += int64(len(value))
		}
		ex.pending = ex.pending[1:]
	}
	fitting := replyBytes / (size/int64(wanted) + 1)
	ex.perRequest = max(1, min(int(fitting), 2*wanted, batchChunks))
	return nil
}
