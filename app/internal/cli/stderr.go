package cli

import (
	"bytes"
	"io"
	"log"
	"log/slog"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc/grpclog"

	"github.com/ramkeep/ramkeep/core/logqueue"
)

const (
	// lastWordsLimit is how long a process that is ending waits for its standard error.
	lastWordsLimit = time.Second
	// libraryLineLimit is how long a library's call waits for its line to be written.
	libraryLineLimit = 50 * time.Millisecond
)

// finishesWithin reports whether work has returned within the limit. If not, it goes on in the background.
func finishesWithin(limit time.Duration, work func()) bool {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	select {
	case <-done:
		return true
	case <-time.After(limit):
		return false
	}
}

// impatientWriter gives up on a write after lastWordsLimit. It is for the last message of a process.
type impatientWriter struct{ to io.Writer }

func (w impatientWriter) Write(p []byte) (int, error) {
	var (
		text = bytes.Clone(p)
		n    int
		err  error
	)
	if !finishesWithin(lastWordsLimit, func() { n, err = w.to.Write(text) }) {
		return 0, os.ErrDeadlineExceeded
	}
	return n, err
}

// libraryLog passes a library's lines to the node's logger, which never blocks.
type libraryLog struct {
	logger *slog.Logger
	prefix string
}

func (l libraryLog) Write(line []byte) (int, error) {
	l.logger.Warn(l.prefix + strings.TrimSpace(string(line)))
	// After a fatal message the library exits at once, which would lose a line that is still queued.
	_, flush := logqueue.Wrap(l.logger)
	finishesWithin(libraryLineLimit, flush)
	return len(line), nil
}

// redirectStandardLog covers net/http and plug-ins, unless the program has given package log a destination itself.
func redirectStandardLog(logger *slog.Logger) {
	if log.Writer() == os.Stderr {
		log.SetFlags(0)
		log.SetOutput(libraryLog{logger: logger})
	}
}

// redirectGRPCLog keeps the meaning of gRPC's own variable for the level. It must come before any use of gRPC.
func redirectGRPCLog(logger *slog.Logger) {
	// gRPC also sends a line to the writers of all lower levels, so one writer is enough.
	lines := libraryLog{logger: logger, prefix: "grpc: "}
	switch strings.ToLower(os.Getenv("GRPC_GO_LOG_SEVERITY_LEVEL")) {
	case "info":
		grpclog.SetLoggerV2(grpclog.NewLoggerV2(lines, io.Discard, io.Discard))
	case "warning":
		grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, lines, io.Discard))
	default:
		grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, lines))
	}
}
