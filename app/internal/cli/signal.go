package cli

import (
	"context"
	"fmt"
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
		fmt.Fprintln(os.Stderr, "ramkeep: stopped by a second signal, before the shutdown was complete")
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
