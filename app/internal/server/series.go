package server

import (
	"errors"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// maxSeries bounds how long a series holds the master's lock.
const maxSeries = 256

var errEnough = errors.New("the batch of replies is full")

// series is plain GETs, or plain SETs, that have arrived one after the other. They run as one
// call, which takes the lock once, overlaps its cache misses, and is forwarded as a whole. Their
// arguments point into the request buffer, so a series must end before that is filled again.
type series struct {
	cmd     *command
	names   [][]byte
	entries []replication.Entry
}

// extendSeries reports whether it has taken a command.
func (s *session) extendSeries(cmd *command, args [][]byte) bool {
	if !s.opened || cmd.serial != len(args) || cmd.serial == 0 || len(args[len(args)-1]) > batchSize {
		return false
	}
	if s.series.cmd != cmd || len(s.series.names) == maxSeries {
		s.endSeries()
		s.series.cmd = cmd
	}
	if s.series.names = append(s.series.names, args[0]); cmd.access == writes {
		s.series.entries = append(s.series.entries, replication.Entry{Name: args[0], Value: args[1]})
	}
	return true
}

// endSeries runs the series, and writes its replies.
func (s *session) endSeries() {
	cmd, names, entries := s.series.cmd, s.series.names, s.series.entries
	if len(names) == 0 {
		return
	}
	var done int
	if cmd.access == writes {
		done = s.setAll(entries)
	} else {
		done = s.getAll(names)
	}
	// What has failed as a whole has changed nothing, and may work in part.
	for i := done; i < len(names) && s.makeRoom(); i++ {
		if cmd.access == writes {
			s.run(cmd, [][]byte{names[i], entries[i].Value})
		} else {
			s.run(cmd, names[i:i+1])
		}
	}
	clear(names)
	clear(entries)
	s.series = series{names: names[:0], entries: entries[:0]}
}

// setAll and getAll return how many commands they have answered.
func (s *session) setAll(entries []replication.Entry) int {
	err := s.pipeline.Names().SetAll(s.alive, entries...)
	if err != nil && len(entries) > 1 && !errors.Is(err, core.ErrUncertain) {
		return 0
	}
	start := s.reply.Len()
	for range entries {
		if err != nil {
			s.reply.Error(errorText(err))
		} else {
			s.reply.Raw(okReply)
		}
	}
	if err == nil {
		s.hold(run{start: start, end: s.reply.Len(), replies: len(entries), writes: true})
	}
	return len(entries)
}

var okReply = []byte("+OK\r\n")

func (s *session) getAll(names [][]byte) (done int) {
	for err := errEnough; done < len(names) && errors.Is(err, errEnough) && s.makeRoom(); {
		start, before := s.reply.Len(), done
		err = s.pipeline.Names().Visit(s.alive, names[done:], func(e replication.Entry, found bool) error {
			s.replyValue(e.Value, found)
			if done++; s.reply.Len() >= 16*batchSize {
				return errEnough
			}
			return nil
		})
		if done > before {
			s.hold(run{start: start, end: s.reply.Len(), replies: done - before})
		}
	}
	return done
}
