package transfer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// submit adds a batch of only restores or only creates to the window.
func (im *importer) submit(ctx context.Context, b *batch) error {
	for im.inFlight < len(im.unconfirmed) {
		if err := im.confirmOldest(ctx); err != nil {
			return err
		}
	}
	im.unconfirmed = append(im.unconfirmed, b)
	return im.sendNext(ctx)
}

// sendNext follows each batch with CHUNK.SYNC, because in async mode the reply to a
// write promises nothing.
func (im *importer) sendNext(ctx context.Context) error {
	b := im.unconfirmed[im.inFlight]
	im.inFlight++
	im.sentLine = max(im.sentLine, b.lastLine)
	var err error
	switch {
	case b.hasRestores():
		err = im.sendRestores(b)
	case b.creates > 0:
		im.node.Begin("CHUNK.CREATE", b.creates)
		err = im.node.Send(b.values.Bytes())
	default:
		return nil
	}
	if err == nil {
		im.node.Begin("CHUNK.SYNC", 0)
		err = im.node.Send()
	}
	if err == nil {
		return nil
	}
	err = im.salvage(err)
	if im.createsInFlight() {
		return im.node.Explain(ctx, err)
	}
	return im.rewind(ctx, err)
}

func (im *importer) sendRestores(b *batch) (err error) {
	if len(b.ids) > 0 {
		im.node.Begin("CHUNK.RESTORE", 2*len(b.ids))
		err = im.node.Send(b.restores.Bytes())
	}
	if b.named > 0 && err == nil {
		im.node.Begin("NAME.RESTORE", 3*b.named)
		err = im.node.Send(b.entries.Bytes())
	}
	return err
}

// readRestores returns the worse of the replies to sendRestores.
func (im *importer) readRestores(b *batch) error {
	first := im.node.Replies.Status("OK")
	if len(b.ids) == 0 || b.named == 0 || !inStep(first) || isFinal(first) {
		return first
	}
	return cmp.Or(im.node.Replies.Status("OK"), first)
}

// salvage reads the replies that came before a write failed. They may confirm
// more lines, or give a better reason.
func (im *importer) salvage(writeErr error) error {
	defer time.AfterFunc(interruptGrace, im.node.Close).Stop()
	for im.inFlight > 1 {
		if err := cmp.Or(im.readReplies(im.unconfirmed[0])); isFinal(err) {
			return err
		} else if err != nil {
			break
		}
		im.retireOldest()
	}
	return writeErr
}

func (im *importer) confirmAll(ctx context.Context) error {
	for len(im.unconfirmed) > 0 {
		if err := im.confirmOldest(ctx); err != nil {
			return err
		}
	}
	return nil
}

// confirmOldest returns nil also if the batch has failed, and is to be sent again. Those of
// a window that has failed go one at a time, so that no create can pass another.
func (im *importer) confirmOldest(ctx context.Context) error {
	if im.inFlight == 0 {
		return im.sendNext(ctx)
	}
	writeErr, syncErr := im.readReplies(im.unconfirmed[0])
	if writeErr == nil && syncErr == nil {
		im.retireOldest()
		return nil
	}
	return im.recover(ctx, writeErr, syncErr)
}

// readReplies returns how a batch's write has ended, and how the sync after it.
func (im *importer) readReplies(b *batch) (writeErr, syncErr error) {
	switch {
	case b.hasRestores():
		writeErr = im.readRestores(b)
	case b.creates > 0:
		if im.ids, writeErr = im.node.Replies.IDs(im.ids[:0]); writeErr == nil && len(im.ids) != b.creates {
			writeErr = resp.ProtocolError(fmt.Sprintf("%d IDs for %d chunks", len(im.ids), b.creates))
		}
	default:
		return nil, nil
	}
	if !inStep(writeErr) || isFinal(writeErr) {
		return writeErr, writeErr // The import ends, or goes on over another connection.
	}
	return writeErr, im.node.Replies.Status("OK")
}

func (im *importer) retireOldest() {
	b := im.unconfirmed[0]
	if b.creates > 0 && b.format == JSONL {
		im.created.add(im.ids)
	}
	im.unconfirmed, im.inFlight = slices.Delete(im.unconfirmed, 0, 1), im.inFlight-1
	im.durableLine = b.lastLine
	im.tally.add(b.extent)
	im.node.advanced()
	if b.bytes < 2*batchBytes {
		select {
		case im.spare <- b:
		default:
		}
	}
}

// recover deals with a failure of the oldest batch. Restores can always be repeated, and
// creates only if all that are under way were refused.
func (im *importer) recover(ctx context.Context, writeErr, syncErr error) error {
	cause := cmp.Or(writeErr, syncErr)
	for i, b := range im.unconfirmed[:im.inFlight] {
		if i > 0 && inStep(syncErr) {
			writeErr, syncErr = im.readReplies(b)
		}
		switch {
		case b.creates > 0 && i > 0 && writeErr == nil && isPassing(cause):
			return fmt.Errorf("%w; it has refused lines %d to %d but taken lines %d to %d, so going on would change their order",
				im.node.Explain(ctx, cause), im.durableLine+1, im.unconfirmed[i-1].lastLine, im.unconfirmed[i-1].lastLine+1, b.lastLine)
		case b.creates > 0 && !isPassing(writeErr):
			return im.node.Explain(ctx, cmp.Or(writeErr, cause))
		case isFinal(syncErr):
			return im.node.Explain(ctx, syncErr)
		case !inStep(syncErr):
			cause, writeErr = syncErr, syncErr // No more replies come.
		}
	}
	return im.rewind(ctx, cause)
}

func (im *importer) createsInFlight() bool {
	return slices.ContainsFunc(im.unconfirmed[:im.inFlight], func(b *batch) bool { return b.creates > 0 })
}

// rewind has the window sent again, if the cause is one that passes.
func (im *importer) rewind(ctx context.Context, cause error) error {
	im.inFlight = 0
	return im.node.mend(ctx, cause)
}
