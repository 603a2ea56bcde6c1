package replication

import (
	"context"
	"fmt"
	"log/slog"
	"net"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/backup"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// BackupServer offers a log to other processes.
type BackupServer struct{ server *backup.Server }

// ServeBackup starts a backup server with no master beside it. The server owns
// the listener, but not the log. The logger may be nil.
func ServeBackup(listener net.Listener, log *chunklog.Log, logger *slog.Logger) *BackupServer {
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	return &BackupServer{backup.Serve(listener, log, logger)}
}

// Close ends all connections. What they delivered stays in the log.
func (s *BackupServer) Close() error { return s.server.Close() }

// RemoteLog writes to the log of a backup server, as a master does. Its methods
// are those of [chunklog.Log], but anything that the server refuses breaks the
// connection: all later calls fail with the server's reason.
type RemoteLog struct{ stream *stream.Stream }

// DialBackup connects to a backup server. The context bounds only this call.
func DialBackup(ctx context.Context, transport core.Transport, address string) (*RemoteLog, error) {
	s, err := stream.Dial(ctx, transport, address)
	if err != nil {
		return nil, err
	}
	return &RemoteLog{s}, nil
}

// CreateZone adds a zone. It is durable with the batches that follow it.
func (r *RemoteLog) CreateZone(ctx context.Context, id core.ZoneID, label []byte) error {
	if err := r.stream.Ready(ctx); err != nil {
		return fmt.Errorf("create zone %v: %w", id, err)
	}
	r.stream.CreateZone(id, label)
	return nil
}

// Append sends a batch. It waits only while the server is behind.
func (r *RemoteLog) Append(ctx context.Context, zone core.ZoneID, b *chunklog.Batch) (chunklog.Position, error) {
	err := b.Err()
	if err == nil {
		err = r.stream.Ready(ctx)
	}
	if err != nil {
		return 0, fmt.Errorf("append to zone %v: %w", zone, err)
	}
	return chunklog.Position(r.stream.Log(zone, b.Bytes())), nil
}

// Wait returns once the batch at a position, and all before it, are durable.
func (r *RemoteLog) Wait(ctx context.Context, position chunklog.Position) error {
	return r.stream.Wait(ctx, stream.Position(position))
}

// Close drops the connection. Batches that were not waited for may be lost.
func (r *RemoteLog) Close() error {
	r.stream.Close()
	return nil
}
