package peers

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/app/eval/internal/daemon"
	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// window is how many commands may be unanswered.
const window = 64

// redisStore sends pipelined MSETs. Redis answers each once it is synced, with one sync for all that
// it has read. It compacts its file only when it is closed, outside the clock.
type redisStore struct {
	*daemon.Daemon
	pairs      resp.Writer
	count      int
	unanswered int
	scanning   sync.Mutex
}

func openRedis(ctx context.Context, dir string) (store, error) {
	d, err := daemon.StartRedis(ctx, dir, "--auto-aof-rewrite-percentage", "0")
	if err != nil {
		return nil, err
	}
	return &redisStore{Daemon: d}, nil
}

func (s *redisStore) put(key, value []byte) error {
	s.pairs.Bulk(key)
	s.pairs.Bulk(value)
	if s.count++; s.count < group {
		return nil
	}
	return s.send(window)
}

// send returns once only so many commands are unanswered.
func (s *redisStore) send(unanswered int) (err error) {
	if s.count > 0 {
		s.Conn.Begin("MSET", 2*s.count)
		err = s.Conn.Send(s.pairs.Bytes())
		s.pairs.Reset()
		s.count, s.unanswered = 0, s.unanswered+1
	}
	for ; err == nil && s.unanswered > unanswered; s.unanswered-- {
		err = s.Conn.Replies.Status("OK")
	}
	return err
}

func (s *redisStore) sync() error { return s.send(0) }

func (s *redisStore) scan(ids core.Range, visit func(core.ChunkID, []byte) error) error {
	s.scanning.Lock()
	defer s.scanning.Unlock()
	for first := ids.First; first <= ids.Last; first += group {
		count := min(group, ids.Last-first+1)
		s.Conn.Begin("MGET", int(count))
		for i := range count {
			s.Conn.Request.Bulk(keyOf(first + i))
		}
		if err := errors.Join(s.Conn.Send(), s.Conn.Replies.ArrayOf(int(count))); err != nil {
			return err
		}
		for i := range count {
			value, found, err := s.Conn.Replies.Bulk()
			if found {
				err = visit(first+i, value)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *redisStore) peakRAM() int64 { return s.Memory("VmHWM") }

func (s *redisStore) close() error {
	ctx, cancel := context.WithTimeout(context.Background(), daemon.Patience)
	defer cancel()
	err := s.Conn.Call(ctx, func() error { return s.Conn.Replies.Status("Background append only file rewriting started") }, "BGREWRITEAOF")
	for done := false; err == nil && !done; time.Sleep(20 * time.Millisecond) {
		err = s.Conn.Call(ctx, func() error {
			info, _, err := s.Conn.Replies.Bulk()
			done = bytes.Contains(info, []byte("aof_rewrite_in_progress:0"))
			return err
		}, "INFO", "persistence")
	}
	return errors.Join(err, s.Stop())
}
