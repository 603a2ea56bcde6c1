package route

import (
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// pieceSize is the size from which a value is sent from the caller's memory. A smaller one is cheaper to copy than
// to write on its own, and small ones are copied into pieces of about this size.
const pieceSize = 64 << 10

// shortRequest is the room that a request starts with. Most calls on one name or chunk need no more.
const shortRequest = 256

// encode returns the request for an operation. It refers to the operation's large values.
func (op operation) encode() (peer.Request, error) {
	if _, err := master.Weigh(op.values); err != nil {
		return peer.Request{}, err
	}
	w := requestWriter{Request: peer.Request{Method: wire.Forward, LongReply: op.longReply}}
	if op.values != nil || op.changes != nil {
		w.Body = make([]byte, 0, shortRequest)
	}
	switch {
	case op.kind == change:
		var head []byte
		for i := range op.changes {
			head = appendOpHead(head[:0], &op.changes[i])
			w.put(op.ids[i], head, op.changes[i].Value)
		}
	case op.values == nil:
		w.Body, w.err = pack(op.ids, nil)
	default:
		for i, value := range op.values {
			var id core.ChunkID
			if op.ids != nil {
				id = op.ids[i]
			}
			w.put(id, nil, value)
		}
	}
	w.Body = le.AppendUint32(append(bulk.Grow(w.Body, requestTail), byte(op.kind)), uint32(op.count))
	w.Body = le.AppendUint64(le.AppendUint64(w.Body, uint64(op.span.First)), uint64(op.span.Last))
	return w.Request, w.err
}

// requestWriter builds the batch of a request.
type requestWriter struct {
	peer.Request
	// inPieces is the number of bytes in Pieces.
	inPieces int
	err      error
}

// put adds a chunk that consists of head and then value. It keeps no reference to head.
func (w *requestWriter) put(id core.ChunkID, head, value []byte) {
	if w.err != nil {
		return
	}
	length := len(head) + len(value)
	w.Body = chunklog.AppendPutHeader(w.Body, id, length)
	if length > core.MaxChunkSize || w.inPieces+len(w.Body)+length > chunklog.MaxBatchSize {
		w.err = errTooLarge
		return
	}
	w.Body = bulk.Append(w.Body, head)
	if len(value) >= pieceSize {
		w.endPiece()
		w.Pieces, w.inPieces = append(w.Pieces, value), w.inPieces+len(value)
		return
	}
	if w.Body = append(w.Body, value...); len(w.Body) >= pieceSize {
		w.endPiece()
	}
}

// endPiece moves Body to Pieces.
func (w *requestWriter) endPiece() {
	w.Pieces, w.inPieces = append(w.Pieces, w.Body), w.inPieces+len(w.Body)
	w.Body = w.Body[len(w.Body):]
}
