package transfer

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

func TestLineLimitIsExact(t *testing.T) {
	for _, limit := range []int{10, batchBytes - 1, batchBytes, 3 * batchBytes} {
		longest := strings.Repeat("x", limit)
		r := newLineReader(strings.NewReader(longest+"\r\n"+longest+"x\n"), int64(limit))
		line, err := r.next()
		require.NoError(t, err)
		require.Len(t, line, limit)
		_, err = r.next()
		require.ErrorContains(t, err, "longer than")
	}
}

func TestOverlongLineIsNotReadToItsEnd(t *testing.T) {
	text := strings.NewReader(strings.Repeat("x", 10*batchBytes))
	_, err := newLineReader(text, batchBytes).next()
	require.ErrorContains(t, err, "longer than")
	require.Greater(t, text.Len(), 5*batchBytes)
}

func TestValueThatIsNoLineIsRefused(t *testing.T) {
	for _, c := range []struct {
		values []string
		reason string
	}{
		{[]string{"ok", "a\nb"}, "contains a newline"},
		{[]string{"a\rb", "a\r"}, "ends in a carriage return"},
		{[]string{"\ufeffa"}, "byte-order mark"},
		{[]string{"\xff\xfea"}, "UTF-16"},
		{[]string{"", "\x00a\x00b\x00c\x00"}, "UTF-16"},
	} {
		w := lineWriter{out: bufio.NewWriter(io.Discard)}
		last := len(c.values) - 1
		for _, value := range c.values[:last] {
			require.NoError(t, w.write(1, []byte(value)))
		}
		err := w.write(core.NewChunkID(1, 7), []byte(c.values[last]))
		require.ErrorContains(t, err, c.reason)
		require.Regexp(t, "^chunk 0001000000000007 .* use --format jsonl$", err.Error())
	}
}
