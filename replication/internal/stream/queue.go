package stream

import (
	"io"

	"github.com/ramkeep/ramkeep/core/memstore"
)

// queue has bytes that wait to be sent, in pieces. So it never copies them to grow, and a large value goes to all
// backups straight from the master's RAM.
type queue struct {
	pieces []piece
	size   int
}

type piece struct {
	bytes []byte
	// block is nil if bytes are on the Go heap. Otherwise the queue is one of its holders.
	block *memstore.Block
}

// add takes bytes that nobody else uses.
func (q *queue) add(bytes []byte) {
	q.pieces, q.size = append(q.pieces, piece{bytes: bytes}), q.size+len(bytes)
}

// share adds the bytes of a block, and retains it.
func (q *queue) share(block *memstore.Block) {
	block.Retain()
	q.pieces, q.size = append(q.pieces, piece{bytes: block.Bytes(), block: block}), q.size+len(block.Bytes())
}

// writeTo sends the pieces and lets go of each at once. It leaves the queue empty, also if it fails.
func (q *queue) writeTo(w io.Writer) error {
	defer q.discard()
	for i := range q.pieces {
		if _, err := w.Write(q.pieces[i].bytes); err != nil {
			return err
		}
		q.pieces[i].release()
	}
	return nil
}

func (q *queue) discard() {
	for i := range q.pieces {
		q.pieces[i].release()
	}
	*q = queue{}
}

func (p *piece) release() {
	if p.block != nil {
		p.block.Release()
	}
	*p = piece{}
}
