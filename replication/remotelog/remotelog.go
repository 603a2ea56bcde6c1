// Package remotelog is the path from a master to one backup, without a cluster around it. It is for
// measuring that path, as "ramkeep bench --remote" does, and has no fencing, failover or authentication.
package remotelog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/backup"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// silence is how long a backup server on its own may be silent.
const silence = 30 * time.Second

// largeBatch is the size from which a batch is not gathered with others.
const largeBatch = 4 << 20

// Server is the backup role without a cluster, for measuring it.
type Server struct {
	backup *backup.Backup
	server *peer.Server
}

// Serve offers a log to a [Log]. The server owns the listener, but not the log.
// The logger may be nil.
func Serve(listener net.Listener, log *chunklog.Log, logger *slog.Logger) (*Server, error) {
	logger = cmp.Or(logger, slog.New(slog.DiscardHandler))
	b, err := backup.New(log, logger)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	handlers := peer.Handlers{}
	b.Serve(handlers)
	return &Server{backup: b, server: peer.Serve(listener, func() wire.Identity { return wire.Identity{} }, handlers, logger)}, nil
}

// Close ends all connections. What they delivered stays in the log.
func (s *Server) Close() error { return errors.Join(s.server.Close(), s.backup.Close()) }

// Log writes to a [Server] by the path that a master takes. It is for one goroutine.
type Log struct {
	client *peer.Client
	stream *stream.Stream
	zones  map[core.ZoneID]*zone
}

type zone struct {
	*quorum.Group
	member   *quorum.Member
	sequence uint64
	// gathered has the batches that are not yet shipped.
	gathered []byte
}

func (z *zone) ship() {
	if len(z.gathered) == 0 {
		return
	}
	z.sequence++
	z.Ship(z.gathered, nil)
	z.gathered = z.gathered[:0]
}

// shipLarge sends a batch as a master sends a large value: it is copied once, outside the Go heap.
func (z *zone) shipLarge(batch []byte) error {
	block, err := memstore.NewBlock(len(batch))
	if err != nil {
		return err
	}
	defer block.Release()
	bulk.Copy(block.Bytes(), batch)
	z.sequence++
	z.Ship(nil, block)
	return nil
}

// theBackup is the node ID of a Log's one backup.
const theBackup = 1

// Dial connects to a backup server. The context bounds only this call.
func Dial(ctx context.Context, transport core.Transport, address string) (*Log, error) {
	target := peer.Target{Address: address}
	s, err := stream.Dial(ctx, transport, target, silence, stream.Limits{Silence: silence})
	if err != nil {
		return nil, err
	}
	return &Log{client: peer.NewClient(transport, target, silence), stream: s, zones: map[core.ZoneID]*zone{}}, nil
}

// CreateZone adds a zone.
func (r *Log) CreateZone(ctx context.Context, id core.ZoneID) error {
	shape := replica.Shape{Range: core.Range{Last: math.MaxUint64}}
	opened, err := backup.Open.Call(ctx, r.client, backup.OpenRequest{Zone: id, Shape: shape, Term: 1, Version: 1})
	z := &zone{Group: quorum.New(id, 1)}
	if err == nil {
		z.member, err = z.Attach(theBackup, r.stream, opened.Token)
	}
	if err != nil {
		return fmt.Errorf("create zone %v: %w", id, err)
	}
	z.Configure([]core.NodeID{theBackup}, []core.NodeID{theBackup}, replica.Standing{})
	z.sequence, r.zones[id] = z.member.Seal(), z
	return nil
}

// Append takes a batch, and does not keep it. Like a master, it gathers a zone's small batches
// into one message. It waits only while the server is behind.
func (r *Log) Append(ctx context.Context, id core.ZoneID, b *chunklog.Batch) error {
	z, err := r.zones[id], b.Err()
	if z == nil {
		err = core.ErrNotFound
	} else if err == nil && len(z.gathered)+b.Size() > master.FullBatch {
		if err = cmp.Or(r.stream.Ready(ctx), z.member.Err()); err == nil {
			z.ship()
		}
	}
	if err == nil && b.Size() >= largeBatch {
		err = z.shipLarge(b.Bytes())
	} else if err == nil {
		z.gathered = append(z.gathered, b.Bytes()...)
	}
	if err != nil {
		return fmt.Errorf("append to zone %v: %w", id, err)
	}
	return nil
}

// Sync returns once all batches so far are durable.
func (r *Log) Sync(ctx context.Context) error {
	for _, z := range r.zones {
		z.ship()
	}
	for _, z := range r.zones {
		if err := z.WaitFor(ctx, z.sequence, theBackup); err != nil {
			return err
		}
	}
	return nil
}

// Close drops the connection. Batches since the last Sync may be lost.
func (r *Log) Close() error {
	r.stream.Break(core.ErrClosed)
	r.client.Close()
	return nil
}
