package server

import (
	"context"
	"time"
)

func (s *session) del(ctx context.Context, names [][]byte) error {
	return s.replyInt(s.pipeline.Names().Delete(ctx, names...))
}

func (s *session) exists(ctx context.Context, names [][]byte) error {
	count := 0
	err := s.pipeline.Names().Stat(ctx, names, func(_ int, _ time.Time, found bool) error {
		if found {
			count++
		}
		return nil
	})
	return s.replyInt(count, err)
}

func (s *session) typeOf(ctx context.Context, args [][]byte) error {
	return s.pipeline.Names().Stat(ctx, args, func(_ int, _ time.Time, found bool) error {
		if found {
			s.reply.Status("string")
		} else {
			s.reply.Status("none")
		}
		return nil
	})
}

func (s *session) dbSize(ctx context.Context, _ [][]byte) error {
	all, err := s.pipeline.Names().Count(ctx)
	s.reply.Int(all)
	return err
}

// flush is FLUSHALL [ASYNC|SYNC]. Both wait, since the reply promises that the names stay gone.
func (s *session) flush(ctx context.Context, args [][]byte) error {
	if len(args) > 1 || len(args) == 1 && !isKeyword(args[0], "async") && !isKeyword(args[0], "sync") {
		return errSyntax
	}
	return s.replyOK(s.pipeline.Names().Clear(ctx))
}
