package logqueue

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// destination blocks until its gate is closed, takes a while for each write, and may fail.
type destination struct {
	gate  chan struct{}
	delay time.Duration
	err   error
	text  bytes.Buffer
}

func (d *destination) Write(p []byte) (int, error) {
	if d.gate != nil {
		<-d.gate
	}
	time.Sleep(d.delay)
	if d.err != nil {
		return 0, d.err
	}
	return d.text.Write(p)
}

func (d *destination) lines() []string {
	return strings.Split(strings.TrimSpace(d.text.String()), "\n")
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

func TestAStuckDestinationCostsLinesButNoTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &destination{gate: make(chan struct{})}
		logger, flush := Wrap(slog.New(slog.NewTextHandler(d, nil)))
		logger.With("node", 7).Info("first")
		synctest.Wait()
		for i := range capacity + 5 {
			logger.Info("more", "i", i)
		}
		require.Equal(t, stuckAfter, timed(flush))
		require.Zero(t, timed(flush), "the parts of a node flush one after the other")

		close(d.gate)
		synctest.Wait()
		lines := d.lines()
		require.Len(t, lines, capacity+2)
		require.Contains(t, lines[0], "msg=first node=7")
		require.Contains(t, lines[1], "i=0")
		require.Regexp(t, `log lines were dropped.*" lines=5$`, lines[capacity+1])
	})
}

func TestLinesThatCannotBeWrittenAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &destination{err: syscall.ENOSPC}
		logger, flush := Wrap(slog.New(slog.NewTextHandler(d, &slog.HandlerOptions{Level: slog.LevelError})))
		for range 3 {
			logger.Error("lost")
			logger.Info("below the level")
		}
		flush()

		d.err = nil
		logger.Error("kept")
		flush()
		require.Len(t, d.lines(), 2)
		require.Contains(t, d.lines()[0], "lines=3")
		require.Contains(t, d.lines()[1], "msg=kept")
	})
}

func TestFlushWaitsForASlowDestinationUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &destination{delay: 300 * time.Millisecond}
		logger, _ := Wrap(slog.New(slog.NewTextHandler(d, nil)))
		again, flush := Wrap(logger)
		require.Same(t, logger, again)
		for range 20 {
			logger.Info("slow")
		}
		require.Equal(t, flushLimit, timed(flush))
		flush()
		require.Len(t, d.lines(), 20)
	})
}

func TestLinesShowValuesAsTheyWereAtTheCall(t *testing.T) {
	withoutTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return attr
	}}
	logAndChange := func(logger *slog.Logger) {
		list, counts, data, ip := []string{"a", "b"}, map[string]int{"a": 1}, []byte("data"), net.IPv4(10, 0, 0, 1)
		pointer := &struct{ N int }{1}
		logger.WithGroup("g").Info("values", "list", list, slog.Group("inner", "counts", counts), "data", data, "ip", ip,
			"pointer", pointer, "error", errors.New("cause"), "nothing", (*time.Time)(nil), "level", slog.LevelWarn)
		list[0], counts["a"], data[0], ip[15], pointer.N = "changed", 2, 'x', 2, 2
	}
	for _, newHandler := range []func(io.Writer) slog.Handler{
		func(w io.Writer) slog.Handler { return slog.NewTextHandler(w, withoutTime) },
		func(w io.Writer) slog.Handler { return slog.NewJSONHandler(w, withoutTime) },
	} {
		var want bytes.Buffer
		logAndChange(slog.New(newHandler(&want)))

		synctest.Test(t, func(t *testing.T) {
			d := &destination{gate: make(chan struct{})}
			logger, flush := Wrap(slog.New(newHandler(d)))
			logger.Info("this one holds up the next")
			logAndChange(logger)
			close(d.gate)
			flush()
			require.Equal(t, strings.TrimSpace(want.String()), d.lines()[1])
		})
	}
}
