package progress

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestLineFitsTheTerminalAndIsErased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		stop := animate(&screen, func() string { return "größer als Platz" }, func() int { return 7 })
		time.Sleep(2*interval + interval/2)
		stop()
		stop()
		require.Equal(t, eraseLine+"größer"+eraseLine+"größer"+eraseLine, screen.String())
	})
}

func TestQuickWorkShowsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		stop := animate(&screen, func() string { return "working" }, func() int { return 80 })
		time.Sleep(interval / 2)
		stop()
		require.Empty(t, screen.String())
	})
}

func TestFileGetsNoProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file, err := os.Create(filepath.Join(t.TempDir(), "log"))
		require.NoError(t, err)
		stop := Start(file, func() string { return "working" })
		time.Sleep(10 * interval)
		stop()
		require.NoError(t, file.Close())
		content, err := os.ReadFile(file.Name())
		require.NoError(t, err)
		require.Empty(t, content)
	})
}

func TestBytes(t *testing.T) {
	for n, want := range map[int64]string{
		0: "0 B", 1023: "1023 B", 1024: "1.0 KiB", 15_300_280: "14.6 MiB", math.MaxInt64: "8.0 EiB",
	} {
		require.Equal(t, want, Bytes(n))
	}
}
