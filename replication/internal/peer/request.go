package peer

import (
	"io"

	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Request is what a [Client] sends in one call.
type Request struct {
	Method wire.Method
	// The peer gets all of Pieces and then Body as one message. So a large value can be sent from where it lies.
	Pieces [][]byte
	Body   []byte
	// LongReply says that the reply may be long, and that nothing else accounts for its memory. Only a few such
	// calls run at once. They do not hold up the other calls.
	LongReply bool
}

func (r Request) send(w io.Writer) error {
	m := wire.Message{Kind: wire.Call, Argument: uint64(r.Method), Body: r.Body}
	if len(r.Pieces) == 0 {
		return m.Send(w)
	}
	more := 0
	for _, piece := range r.Pieces {
		more += len(piece)
	}
	if _, err := w.Write(m.AppendHeader(nil, more)); err != nil {
		return err
	}
	for _, piece := range r.Pieces {
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	_, err := w.Write(r.Body)
	return err
}
