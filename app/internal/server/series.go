package server

import (
	"errors"

	"github.com/ramkeep/ramkeep/core"
)

// These bound how long a series holds the master's lock.
const (
	maxSeries   = 256
	seriesBytes = 8 * batchSize
)

var errEnough = errors.New("the batch of replies is full")

// series is plain GETs, or plain SETs, that have arrived one after the other. They run as one
// call, which takes the lock once, overlaps its cache misses, and is forwarded as a whole. Their
// arguments point into the request buffer, so a series must end before that is filled again.
type series struct {
	cmd     *command
	names   [][]byte
	entries []core.Entry
	errs    []error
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
		s.series.entries = append(s.series.entries, core.Entry{Name: args[0], Value: args[1]})
	}
	return true
}

// endSeries runs the series, and writes its replies.
func (s *session) endSeries() {
	cmd, names, entries := s.series.cmd, s.series.names, s.series.entries
	if len(names) == 0 {
		return
	}
	if cmd.access == writes {
		s.setEach(entries)
	} else {
		// What has failed as a whole may work in part.
		for i := s.getAll(names); i < len(names) && s.makeRoom(); i++ {
			s.run(cmd, names[i:i+1])
		}
	}
	clear(names)
	clear(entries)
	s.series = series{names: names[:0], entries: entries[:0], errs: s.series.errs}
}

func (s *session) setEach(entries []core.Entry) {
	if err := s.cutOff(writes); err != nil {
		for range entries {
			s.fail(err)
		}
		return
	}
	s.series.errs = s.pipeline.SetEach(s.canceler.context(), s.series.errs[:0], entries)
	s.endCommand()
	start, done := s.reply.Len(), 0
	hold := func() {
		if done > 0 {
			s.hold(start, done, writeRun)
		}
	}
	for _, err := range s.series.errs {
		if err == nil {
			s.reply.Raw(okReply)
			done++
			continue
		}
		hold()
		s.fail(err)
		start, done = s.reply.Len(), 0
	}
	hold()
}

var okReply = []byte("+OK\r\n")

// getAll returns how many commands it has answered.
func (s *session) getAll(names [][]byte) (done int) {
	// Else other masters would send again and again what does not fit.
	s.pipeline.SetFetchLimit(seriesBytes)
	defer s.pipeline.SetFetchLimit(s.limits.replySize)
	for most := len(names); done < len(names) && s.makeRoom() && s.cutOff(reads) == nil; {
		start, before := s.reply.Len(), done
		part := names[done:min(done+most, len(names))]
		err := s.pipeline.Names().Visit(s.canceler.context(), part, func(e core.Entry, found bool) error {
			if err := s.replyStored(e.Value, found); err != nil {
				return err
			}
			if done++; s.reply.Len()-start > 2*seriesBytes {
				return errEnough
			}
			return nil
		})
		s.endCommand()
		if done > before {
			s.hold(start, done-before, readRun)
		}
		if errors.Is(err, core.ErrTooLarge) && most > 1 {
			most /= 2
		} else if err != nil && !errors.Is(err, errEnough) {
			break
		}
	}
	return done
}
