package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/remote"
	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

const (
	// window is how many batches may be unconfirmed. Their replies are far
	// less than a node holds for a client that does not read.
	window = 32
	// windowBytes bounds their size, as they are kept to be sent again.
	windowBytes = 2 * window * batchBytes
	// interruptGrace is how long an interrupted import waits for confirmations,
	// which let it say exactly how far it came.
	interruptGrace = 2 * time.Second
)

// idleDelay is how long the input may pause before we collect confirmations.
var idleDelay = 10 * time.Millisecond

// Import stores the chunks of text, and returns the format that it read. Those that have an
// ID or a name keep it, and replace the chunk that has it. The others get new IDs, in order. It
// succeeds only once all are durable, and an error says which lines are.
//
// A Read cannot be interrupted, so after an error one may still be under way on
// text. Its goroutine ends when it returns.
func Import(ctx context.Context, text io.Reader, options Options, tally *Tally) (Format, error) {
	node := &node{grace: interruptGrace}
	if err := node.connect(ctx, options); err != nil {
		return options.Format, err
	}
	defer node.close()

	im := &importer{node: node, tally: tally, format: options.Format, spare: make(chan *batch, window), filled: make(chan *batch)}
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
	spare, filled chan *batch

	// unconfirmed are oldest first, and the first inFlight of them await their replies.
	unconfirmed []*batch
	inFlight    int
	// sentLine is the last line that may be stored.
	sentLine, durableLine int64
	// created has the new IDs, which later lines may ask for.
	created idSet
	ids     []core.ChunkID
}

// read parses the input while the node works, until its end or until done.
func (im *importer) read(source *source, done <-chan struct{}) {
	for more := true; more; {
		var b *batch
		select {
		case b = <-im.spare:
		default:
			b = new(batch)
		}
		source.fill(b)
		more = b.end == nil
		select {
		case im.filled <- b:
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
			return err
		}
		if b == nil {
			end = remote.ErrInterrupted
			break
		}
		im.format, end = b.format, b.end
		if err := im.store(ctx, b); err != nil {
			return err
		}
	}
	if err := im.confirmAll(ctx); err != nil || errors.Is(end, io.EOF) {
		return err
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
		if im.hasRoom() {
			select {
			case b := <-im.filled:
				return b, nil
			case <-ctx.Done():
				continue
			case <-idle:
			}
		}
		if err := im.confirmOldest(ctx); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func (im *importer) hasRoom() bool {
	var bytes int64
	for _, b := range im.unconfirmed {
		bytes += b.bytes
	}
	return len(im.unconfirmed) < window && bytes < windowBytes && im.inFlight == len(im.unconfirmed)
}

// store never has restores and creates under way at once. A create could take the ID of a
// restore that was refused, and a restore could replace a chunk whose ID is not known yet.
func (im *importer) store(ctx context.Context, b *batch) error {
	restores := b.hasRestores()
	if last := len(im.unconfirmed) - 1; last >= 0 && (restores && b.creates > 0 || restores != im.unconfirmed[last].hasRestores()) {
		if err := im.confirmAll(ctx); err != nil {
			return err
		}
	}
	if err := im.makeWay(ctx, b); err != nil {
		return err
	}
	if restores && b.creates > 0 {
		// Neither part alone makes a line count as durable.
		first := &batch{ids: b.ids, restores: b.restores, named: b.named, entries: b.entries, extent: extent{lastLine: im.durableLine}}
		b.ids, b.restores, b.named, b.entries, im.sentLine = nil, resp.Writer{}, 0, resp.Writer{}, b.lastLine
		if err := im.complete(ctx, first); err != nil {
			return err
		}
	}
	return im.submit(ctx, b)
}

// complete returns once a batch is durable, and all before it.
func (im *importer) complete(ctx context.Context, b *batch) error {
	if err := im.submit(ctx, b); err != nil {
		return err
	}
	return im.confirmAll(ctx)
}

// outcome tells a user where to resume.
func (im *importer) outcome() string {
	if im.sentLine == 0 {
		return "nothing was stored"
	}
	durable := "no line is known to be durable"
	if im.durableLine > 0 {
		durable = fmt.Sprintf("everything through line %d is stored and durable (%s)",
			im.durableLine, Contents(im.tally.Chunks.Load(), im.tally.Names.Load()))
	}
	if im.sentLine == im.durableLine {
		return durable + ", and nothing after it was sent"
	}
	return fmt.Sprintf("%s, and lines %d to %d may or may not be stored", durable, im.durableLine+1, im.sentLine)
}
