package server

import (
	"context"
	"strconv"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func (s *session) chunkCreate(ctx context.Context, values [][]byte) (err error) {
	if s.ids, err = s.pipeline.Create(ctx, s.ids, values); err != nil {
		return err
	}
	s.reply.Array(len(s.ids))
	s.reply.IDs(s.ids)
	return nil
}

func (s *session) chunkGet(ctx context.Context, args [][]byte) error {
	if err := s.parseIDs(args, 1); err != nil {
		return err
	}
	limit := s.reply.Len() + s.limits.replySize
	s.reply.Array(len(s.ids))
	return s.pipeline.Visit(ctx, s.ids, func(value []byte, found bool) error {
		if len(s.ids) > 1 && s.reply.Len()+len(value) > limit {
			return s.tooLarge("ask for fewer chunks at a time")
		}
		return s.replyStored(value, found)
	})
}

func (s *session) chunkPut(ctx context.Context, args [][]byte) error {
	return s.putPairs(ctx, args, (*replication.Pipeline).Put)
}

func (s *session) chunkRestore(ctx context.Context, args [][]byte) error {
	return s.putPairs(ctx, args, (*replication.Pipeline).Restore)
}

func (s *session) putPairs(ctx context.Context, args [][]byte, put func(*replication.Pipeline, context.Context, []core.ChunkID, [][]byte) error) error {
	if err := s.parseIDs(args, 2); err != nil {
		return err
	}
	for i := 1; i < len(args); i += 2 {
		s.values = append(s.values, args[i])
	}
	if err := put(s.pipeline, ctx, s.ids, s.values); err != nil {
		return err
	}
	s.reply.Status("OK")
	return nil
}

func (s *session) chunkDel(ctx context.Context, args [][]byte) error {
	if err := s.parseIDs(args, 1); err != nil {
		return err
	}
	deleted, err := s.pipeline.Delete(ctx, s.ids)
	if err != nil {
		return err
	}
	s.reply.Int(int64(deleted))
	return nil
}

func (s *session) chunkScan(ctx context.Context, args [][]byte) error {
	cursor, err := strconv.ParseUint(string(clip(args[0])), 10, 64)
	if err != nil {
		return errCursor
	}
	count, err := parseScanCount(args[1:])
	if err != nil {
		return err
	}
	if err := s.roomFor(count * len("$16\r\n0123456789abcdef\r\n")); err != nil {
		return err
	}
	var next core.ChunkID
	if s.ids, next, err = s.pipeline.Scan(ctx, s.ids, core.ChunkID(cursor), count); err != nil {
		return err
	}
	s.reply.Array(2)
	s.reply.BulkUint(uint64(next))
	s.reply.Array(len(s.ids))
	s.reply.IDs(s.ids)
	return nil
}

// chunkSync leaves the waiting to the outbox, so that later commands go on.
func (s *session) chunkSync(context.Context, [][]byte) error {
	s.sync = true
	s.pipeline.RequireDurable()
	s.reply.Status("OK")
	return nil
}

func (s *session) chunkLocate(_ context.Context, args [][]byte) error {
	if err := s.parseIDs(args, 1); err != nil {
		return err
	}
	location := s.node.Locate(s.ids[0])
	s.reply.Array(3)
	s.reply.IDs([]core.ChunkID{location.First, location.Last})
	s.reply.BulkString(location.Owner)
	return nil
}

func (s *session) chunkForward(_ context.Context, args [][]byte) error {
	on := isKeyword(args[0], "on")
	if !on && !isKeyword(args[0], "off") {
		return errSyntax
	}
	s.pipeline.SetForwarding(on)
	s.reply.Status("OK")
	return nil
}

// parseIDs puts every stride-th argument into s.ids.
func (s *session) parseIDs(args [][]byte, stride int) error {
	for i := 0; i < len(args); i += stride {
		var id core.ChunkID
		if err := id.UnmarshalText(args[i]); err != nil {
			return err
		}
		s.ids = append(s.ids, id)
	}
	return nil
}
