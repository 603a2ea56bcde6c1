package logqueue

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

// gatedWriter blocks until its gate is closed.
type gatedWriter struct {
	gate chan struct{}
	text bytes.Buffer
}

func (w *gatedWriter) Write(p []byte) (int, error) {
	<-w.gate
	return w.text.Write(p)
}

func TestAStuckDestinationCostsLinesButNoTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &gatedWriter{gate: make(chan struct{})}
		logger, flush := Wrap(slog.New(slog.NewTextHandler(w, nil)))
		logger.With("node", 7).Info("first")
		synctest.Wait()
		for i := range capacity + 5 {
			logger.Info("more", "i", i)
		}
		flush()

		close(w.gate)
		flush()
		lines := strings.Split(strings.TrimSpace(w.text.String()), "\n")
		require.Len(t, lines, capacity+2)
		require.Contains(t, lines[0], "msg=first node=7")
		require.Contains(t, lines[1], "i=0")
		require.Contains(t, lines[capacity+1], "lines=5")
	})
}
