package backup

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// readBatch is the size of the messages in which a replica is read out.
const readBatch = 256 << 10

const (
	// Open fences a zone, and gives the right to write to its replica.
	Open = peer.Procedure[OpenRequest, Opened](wire.Open)
	// Inventory lists a node's replicas.
	Inventory = peer.Procedure[peer.Nothing, []replica.State](wire.Inventory)
)

// Serve adds the backup's methods.
func (b *Backup) Serve(handlers peer.Handlers) {
	Open.Serve(handlers, b.open)
	Inventory.Serve(handlers, func(context.Context, peer.Nothing) ([]replica.State, error) { return b.Inventory(), nil })
	handlers[wire.Stream] = b.serveStream
	handlers[wire.Read] = b.serveRead
	handlers[wire.Digest] = b.serveDigest
}

// Grant is a zone with the token that Open gave for it.
type Grant struct {
	Zone  core.ZoneID `json:"zone"`
	Token uint64      `json:"token"`
}

func (g Grant) request() []byte {
	body, _ := json.Marshal(g) // Neither field can fail.
	return body
}

// Read visits the chunks of a replica, as [chunklog.Log.Recover] does. It fails
// unless the replica was the grant's all the while.
func (b *Backup) Read(ctx context.Context, grant Grant, visit func(chunklog.Chunk) error) error {
	if err := b.log.Recover(ctx, grant.Zone, visit); err != nil {
		return err
	}
	z := b.zone(grant.Zone)
	b.mu.Lock()
	defer b.mu.Unlock()
	if z.token != grant.Token {
		return fmt.Errorf("zone %v was opened again while it was read", grant.Zone)
	}
	return nil
}

// Read is [Backup.Read] on another node.
func Read(ctx context.Context, node *peer.Client, grant Grant, visit func(chunklog.Chunk) error) error {
	return node.Call(ctx, wire.Read, grant.request(), func(m wire.Message) error {
		var batch chunklog.Batch
		if err := batch.SetBytes(m.Body); err != nil {
			return err
		}
		for chunk := range batch.All() {
			if err := visit(chunk); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *Backup) serveRead(ctx context.Context, s *peer.Session, request []byte) ([]byte, error) {
	var grant Grant
	if err := peer.Decode(request, &grant); err != nil {
		return nil, err
	}
	var batch chunklog.Batch
	err := b.Read(ctx, grant, func(c chunklog.Chunk) error {
		if batch.PutChunk(c); batch.Size() < readBatch {
			return nil
		}
		defer batch.Reset()
		return s.Send(wire.Message{Kind: wire.Data, Body: batch.Bytes()})
	})
	return batch.Bytes(), err
}

// Digest has another node sum up its replica.
func Digest(ctx context.Context, node *peer.Client, grant Grant) (digest *replica.Digest, err error) {
	err = node.Call(ctx, wire.Digest, grant.request(), func(m wire.Message) (err error) {
		digest, err = replica.ParseDigest(m.Body)
		return err
	})
	return digest, err
}

func (b *Backup) serveDigest(ctx context.Context, _ *peer.Session, request []byte) ([]byte, error) {
	var grant Grant
	if err := peer.Decode(request, &grant); err != nil {
		return nil, err
	}
	var digest replica.Digest
	err := b.Read(ctx, grant, func(c chunklog.Chunk) error {
		digest.Add(c)
		return nil
	})
	return digest.Bytes(), err
}
