package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// echoWindow is how long after the first signal another counts as the same.
// timeout(1) and other wrappers signal a process and then its whole group, and
// that must not cost the last flush.
const echoWindow = 250 * time.Millisecond

// signalContext returns a context that the first SIGINT or SIGTERM cancels. A
// second one ends the process. Its goroutine lasts as long as the process.
func signalContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	// The second signal is handled here too: signal.Stop would go back to
	// ignoring SIGINT in a process that a script started in the background.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		awaitSecondSignal(signals, cancel)
		const message = "ramkeep: stopped by a second signal, before the shutdown was complete"
		fmt.Fprintln(impatientWriter{os.Stderr}, message)
		os.Exit(exitFailure)
	}()
	return ctx
}

func awaitSecondSignal(signals <-chan os.Signal, onFirst func()) {
	<-signals
	first := time.Now()
	onFirst()
	for range signals {
		if time.Since(first) > echoWindow {
			return
		}
	}
}

// outliveTerminal keeps the process running, for the rest of its life, whatever its terminal or the reader of
// its log does. It returns the signals that somebody may have sent on purpose, and which deserve an answer.
func outliveTerminal() <-chan os.Signal {
	// With SIGTTOU merely caught, a background process would retry its write to the terminal for ever.
	signal.Ignore(syscall.SIGTTOU, syscall.SIGTTIN)
	// Go ends a process whose standard error is a broken pipe, unless some channel has asked for SIGPIPE.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	ignored := make(chan os.Signal, 2)
	signal.Notify(ignored, syscall.SIGHUP, syscall.SIGTSTP)
	return ignored
}

func logIgnoredSignals(ctx context.Context, ignored <-chan os.Signal, logger *slog.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case received := <-ignored:
			if received == syscall.SIGHUP {
				logger.Warn("SIGHUP is ignored: restart the node to change its config, or send SIGTERM to stop it")
			} else {
				logger.Warn("SIGTSTP (Ctrl-Z) is ignored, since a suspended node serves nobody: Ctrl-C stops it")
			}
		}
	}
}

// endOnHangup returns a context that also ends when the terminal is closed, unless the process runs under nohup.
func endOnHangup(ctx context.Context) (context.Context, context.CancelFunc) {
	if signal.Ignored(syscall.SIGHUP) {
		return context.WithCancel(ctx)
	}
	return signal.NotifyContext(ctx, syscall.SIGHUP)
}
