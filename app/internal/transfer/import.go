package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

const (
	// window is how many batches may be unconfirmed. Their replies are far
	// less than a node holds for a client that does not read.
	window = 32
	// readAhead is how many batches exist.
	readAhead = 2
	// idleDelay is how long the input may pause before we collect confirmations.
	idleDelay = 10 * time.Millisecond
	// interruptGrace is how long an interrupted import waits for confirmations,
	// which let it say exactly how far it came.
	interruptGrace = 2 * time.Second
)

// Import stores the chunks of text under new IDs, in order, and returns the
// format that it read. It succeeds only once all are durable, and an error says
// which lines are.
//
// A Read cannot be interrupted, so after an error one may still be under way on
// text. Its goroutine ends when it returns.
func Import(ctx context.Context, text io.Reader, options Options, tally *Tally) (Format, error) {
	node, err := connect(ctx, options)
	if err != nil {
		return options.Format, err
	}
	defer node.close()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(interruptGrace, node.close) })()

	im := &importer{
		node: node, tally: tally, format: options.Format,
		empty: make(chan *batch, readAhead), filled: make(chan *batch, readAhead),
	}
	for range readAhead {
		im.empty <- new(batch)
	}
	done := make(chan struct{})
	defer close(done)
	go im.read(newSource(text, options.Format), done)

	if err := im.run(ctx); err != nil {
		return im.format, fmt.Errorf("%w; %s", err, im.outcome())
	}
	return im.format, nil
}

type importer struct {
	node          *node
	tally         *Tally
	format        Format
	empty, filled chan *batch

	unconfirmed           []extent // oldest first
	sentLine, durableLine int64
	ids                   []core.ChunkID
}

// read parses the input while the node works, until its end or until done.
func (im *importer) read(source *source, done <-chan struct{}) {
	for more := true; more; {
		select {
		case b := <-im.empty:
			source.fill(b)
			more = b.end == nil
			im.filled <- b // it has room for all batches
		case <-done:
			return
		}
	}
}

func (im *importer) run(ctx context.Context) error {
	var end error
	for end == nil {
		b, err := im.nextBatch(ctx)
		if err != nil {
			return im.node.explain(ctx, err)
		}
		if b == nil {
			end = errInterrupted
			break
		}
		if err := im.send(b); err != nil {
			return im.node.explain(ctx, im.salvage(err))
		}
		im.format, end = b.format, b.end
		im.empty <- b
	}
	if err := im.confirmAll(); err != nil {
		return im.node.explain(ctx, err)
	}
	if errors.Is(end, io.EOF) {
		return nil
	}
	return end
}

// nextBatch waits for a batch and for room in the window. It returns nil once
// ctx has ended.
func (im *importer) nextBatch(ctx context.Context) (*batch, error) {
	for ctx.Err() == nil {
		var idle <-chan time.Time
		if len(im.unconfirmed) > 0 {
			idle = time.After(idleDelay)
		}
		if len(im.unconfirmed) < window {
			select {
			case b := <-im.filled:
				return b, nil
			case <-ctx.Done():
				continue
			case <-idle:
			}
		}
		if err := im.confirmOldest(); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// send follows each batch with CHUNK.SYNC, because in async mode the reply to a
// create promises nothing.
func (im *importer) send(b *batch) error {
	im.sentLine = b.lastLine
	if b.chunks > 0 {
		im.node.command("CHUNK.CREATE", b.chunks)
		if err := im.node.send(); err != nil {
			return err
		}
		if err := im.node.write(b.values.Bytes()); err != nil {
			return err
		}
	}
	im.node.command("CHUNK.SYNC", 0)
	if err := im.node.send(); err != nil {
		return err
	}
	im.unconfirmed = append(im.unconfirmed, b.extent)
	return nil
}

func (im *importer) confirmOldest() (err error) {
	oldest := im.unconfirmed[0]
	if oldest.chunks > 0 {
		if im.ids, err = im.node.replies.IDs(im.ids[:0]); err != nil {
			return err
		}
		if len(im.ids) != oldest.chunks {
			return resp.ProtocolError(fmt.Sprintf("%d IDs for %d chunks", len(im.ids), oldest.chunks))
		}
	}
	if err := im.node.replies.Status("OK"); err != nil {
		return err
	}
	im.unconfirmed = im.unconfirmed[1:]
	im.durableLine = oldest.lastLine
	im.tally.add(oldest.chunks, oldest.bytes)
	return nil
}

func (im *importer) confirmAll() error {
	for len(im.unconfirmed) > 0 {
		if err := im.confirmOldest(); err != nil {
			return err
		}
	}
	return nil
}

// salvage reads the replies that came before a write failed. They may confirm
// more lines, or give a better reason.
func (im *importer) salvage(writeErr error) error {
	defer time.AfterFunc(interruptGrace, im.node.close).Stop()
	if err := im.confirmAll(); errors.As(err, new(resp.ErrorReply)) {
		return err
	}
	return writeErr
}

// outcome tells a user where to resume.
func (im *importer) outcome() string {
	if im.sentLine == 0 {
		return "nothing was stored"
	}
	durable := "no line is known to be durable"
	if im.durableLine > 0 {
		durable = fmt.Sprintf("everything through line %d is stored and durable (%s)",
			im.durableLine, Chunks(im.tally.Chunks.Load()))
	}
	if im.sentLine == im.durableLine {
		return durable + ", and nothing after it was sent"
	}
	return fmt.Sprintf("%s, and lines %d to %d may or may not be stored", durable, im.durableLine+1, im.sentLine)
}
