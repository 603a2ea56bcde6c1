package server

import (
	"context"

	"github.com/ramkeep/ramkeep/replication"
)

func (s *session) replyValue(value []byte, found bool) {
	if found {
		s.reply.Bulk(value)
	} else {
		s.reply.Null(s.version)
	}
}

func (s *session) get(ctx context.Context, args [][]byte) error {
	return s.pipeline.Names().Visit(ctx, args, func(e replication.Entry, found bool) error {
		s.replyValue(e.Value, found)
		return nil
	})
}

func (s *session) set(ctx context.Context, args [][]byte) error {
	if _, _, err := s.pipeline.Names().Set(ctx, args[0], args[1], replication.SetOptions{}); err != nil {
		return err
	}
	s.reply.Status("OK")
	return nil
}
