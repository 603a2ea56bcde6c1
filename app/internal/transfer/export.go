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

// Export writes every chunk to out, in the order of their IDs, and then the names. It is no
// snapshot: a chunk that exists throughout is written once, a name once or more, and others may be
// left out. After an error, out ends with a whole chunk unless it failed itself.
func Export(ctx context.Context, out io.Writer, options Options, tally *Tally) error {
	node := &node{onlyReads: true}
	if err := node.connect(ctx, options); err != nil {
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
	if err := ex.scanWith(ctx, ex.step); err != nil {
		return err
	}
	if ex.cursor, ex.perRequest = "0", 1; !ex.out.HoldsNames() {
		return ex.scanWith(ctx, ex.countNames)
	}
	return ex.scanWith(ctx, ex.dumpNames)
}

// scanWith repeats a step until the scan has ended, and nothing is pending.
func (ex *exporter) scanWith(ctx context.Context, step func() error) error {
	for ex.cursor != "" || len(ex.pending) > 0 {
		if err := step(); ex.outErr != nil {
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

// readCursor reads the reply to a scan up to its array. The cursor is empty at the end.
func (ex *exporter) readCursor() (string, error) {
	if err := ex.node.Replies.ArrayOf(2); err != nil {
		return "", err
	}
	switch text, _, err := ex.node.Replies.Bulk(); {
	case err != nil || string(text) == "0":
		return "", err
	case len(text) == 0 || string(text) == ex.cursor:
		return "", resp.ProtocolError("the scan does not advance")
	default:
		return string(text), nil
	}
}

func (ex *exporter) readScan() error {
	cursor, err := ex.readCursor()
	if err != nil {
		return err
	}
	pending, err := ex.node.Replies.IDs(ex.pending)
	if err == nil {
		ex.cursor, ex.pending = cursor, pending
	}
	return err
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
	defer func() { ex.tally.add(extent{chunks: chunks, bytes: size}) }()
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
	ex.adapt(wanted, size)
	return nil
}

// adapt sizes the next request by the bytes that the last one has brought.
func (ex *exporter) adapt(wanted int, size int64) {
	fitting := replyBytes / (size/int64(wanted) + 1)
	ex.perRequest = max(1, min(int(fitting), 2*wanted, batchChunks))
}
