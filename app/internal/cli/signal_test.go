package cli

import (
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestEchoOfASignalIsNotASecondOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		signals := make(chan os.Signal)
		var cancelled, ended bool
		go func() {
			awaitSecondSignal(signals, func() { cancelled = true })
			ended = true
		}()

		signals <- os.Interrupt
		signals <- os.Interrupt
		time.Sleep(time.Second)
		synctest.Wait()
		require.True(t, cancelled)
		require.False(t, ended)

		signals <- os.Interrupt
		synctest.Wait()
		require.True(t, ended)
	})
}
