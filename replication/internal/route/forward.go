package route

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// A forwarded operation is answered once it is applied, not once it is durable, so that a
// pipeline's writes share a flush here too. Chunks travel as a batch, in which a delete
// stands for an ID without a value.
//
//	request: batch | kind: 1 | count: 4 | first ID: 8 | last ID: 8
//	reply:   batch | claims | count: 4 | number of claims: 4
//	claim:   zone: 8 | term: 8 | sequence: 8
const (
	requestTail = 21
	replyTail   = 8
	claimSize   = 24
)

var (
	le           = binary.LittleEndian
	errMalformed = fmt.Errorf("%w: a malformed operation or result", wire.ErrProtocol)
)

// Serve adds the methods that other nodes forward to.
func (r *Router) Serve(handlers peer.Handlers) {
	handlers[wire.Forward] = r.serveForward
	handlers[wire.Wait] = r.serveWait
	syncAll.Serve(handlers, r.serveSync)
}

func (p *Pipeline) forward(ctx context.Context, owner directory.Process, op operation) (res result, err error) {
	link, err := p.Links.To(owner.Node)
	if err != nil {
		return res, err
	}
	request, err := op.encode()
	if err != nil {
		return res, err
	}
	err = link.Do(ctx, request, func(m wire.Message) error {
		claims, err := res.decode(m.Body, op)
		for _, claim := range claims {
			claim.Owner = owner
			p.Caller.Claims.Add(claim)
		}
		return err
	})
	switch lost := errors.Is(err, peer.ErrLost) || errors.Is(err, wire.ErrProtocol); {
	case lost && op.kind.writes():
		return result{}, uncertain(err)
	case lost, errors.Is(err, core.ErrClosed):
		return result{}, fmt.Errorf("%w: %s", wire.ErrNotServed, err.Error())
	default:
		return res, err
	}
}

func (r *Router) serveForward(ctx context.Context, session *peer.Session, request []byte) ([]byte, error) {
	op, err := decodeOperation(request)
	if err != nil {
		return nil, err
	}
	if op.kind.writes() {
		// The client of a caller that has given up may have sent the write again.
		ctx = session.WhileCallerWaits()
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	if op.kind == create && !r.Directory.State().CanOwn(r.Owner.Self().Node) {
		return nil, fmt.Errorf("%w: the node takes no new chunks", wire.ErrNotServed)
	}
	c := master.Caller{Patience: r.Patience}
	res, err := r.apply(ctx, &c, op)
	if errors.Is(err, core.ErrNotFound) && !r.Async { // That is a result, and an error has no room for claims.
		if err := r.Wait(ctx, c.Claims.List); err != nil {
			return nil, fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
		}
	}
	if err != nil {
		return nil, err
	}
	return res.encode(c.Claims.List)
}

// pack encodes chunks. A nil value, or no values at all, stands for IDs without a value.
func pack(ids []core.ChunkID, values [][]byte) ([]byte, error) {
	var batch chunklog.Batch
	for i := range max(len(ids), len(values)) {
		var id core.ChunkID
		if ids != nil {
			id = ids[i]
		}
		if values == nil || values[i] == nil {
			batch.Delete(id)
		} else {
			batch.Put(id, values[i])
		}
	}
	if batch.Err() != nil {
		return nil, errTooLarge
	}
	return batch.Bytes(), nil
}

func unpack(packed []byte) (ids []core.ChunkID, values [][]byte, err error) {
	var batch chunklog.Batch
	if batch.SetBytes(packed) != nil {
		return nil, nil, errMalformed
	}
	ids, values = make([]core.ChunkID, 0, batch.Len()), make([][]byte, 0, batch.Len())
	for chunk, isPut := range batch.All() {
		if !isPut {
			chunk.Value = nil
		}
		ids, values = append(ids, chunk.ID), append(values, slices.Clip(chunk.Value))
	}
	return ids, values, nil
}

func decodeOperation(request []byte) (op operation, err error) {
	if len(request) < requestTail {
		return op, errMalformed
	}
	tail := request[len(request)-requestTail:]
	op.kind, op.count = kind(tail[0]), int(min(le.Uint32(tail[1:]), maxScan+1))
	op.span = core.Range{First: core.ChunkID(le.Uint64(tail[5:])), Last: core.ChunkID(le.Uint64(tail[13:]))}
	op.ids, op.values, err = unpack(request[:len(request)-requestTail])
	if err == nil && op.kind == change {
		op.changes, err = decodeOps(op.values)
		op.values = nil
	}
	return op, err
}

func (res result) encode(claims []master.Claim) ([]byte, error) {
	reply, err := pack(res.ids, res.values)
	reply = bulk.Grow(reply, len(claims)*claimSize+replyTail)
	reply = le.AppendUint32(le.AppendUint32(appendClaims(reply, claims), uint32(res.count)), uint32(len(claims)))
	if len(reply) > wire.MaxBody {
		return nil, errTooLarge
	}
	return reply, err
}

func (res *result) decode(reply []byte, op operation) (claims []master.Claim, err error) {
	if len(reply) < replyTail {
		return nil, errMalformed
	}
	reply, tail := reply[:len(reply)-replyTail], reply[len(reply)-replyTail:]
	size := int64(le.Uint32(tail[4:])) * claimSize
	if size > int64(len(reply)) {
		return nil, errMalformed
	}
	end := len(reply) - int(size)
	res.count = int(le.Uint32(tail))
	res.ids, res.values, err = unpack(bulk.Clone(reply[:end]))
	if err != nil || (op.kind == get || op.kind == look || op.kind == stat || op.kind == change) && len(res.values) != len(op.ids) || op.kind == create && len(res.ids) != len(op.values) {
		return nil, errMalformed
	}
	return parseClaims(reply[end:]), nil
}

func appendClaims(dst []byte, claims []master.Claim) []byte {
	for _, c := range claims {
		dst = le.AppendUint64(le.AppendUint64(le.AppendUint64(dst, uint64(c.Zone)), c.Term), c.Sequence)
	}
	return dst
}

func parseClaims(b []byte) []master.Claim {
	var claims []master.Claim
	for ; len(b) >= claimSize; b = b[claimSize:] {
		claims = append(claims, master.Claim{Zone: core.ZoneID(le.Uint64(b)), Term: le.Uint64(b[8:]), Sequence: le.Uint64(b[16:])})
	}
	return claims
}
