package transfer_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
)

func record(id core.ChunkID, value string) string {
	return fmt.Sprintf(`{"id":"%v","value":%q}`+"\n", id, value)
}

func TestImportKeepsIDsAndCanBeRepeated(t *testing.T) {
	backup := record(0x0001000000000001, "replaces") + record(0x0001000007000000, "far") + record(0xffffffffffffffff, "foreign")
	n := startNode(t, "old")
	for range 2 {
		require.NoError(t, n.importText(strings.NewReader(backup), transfer.Detect))
		var again strings.Builder
		require.NoError(t, n.export(&again, transfer.JSONL))
		require.Equal(t, backup, again.String())
	}
}

func TestLinesWithAndWithoutIDsDoNotReplaceEachOther(t *testing.T) {
	const each = 20_000 // several batches
	var withID, without []string
	for i := range each {
		withID = append(withID, record(core.NewChunkID(1, core.LocalID(i+1)), fmt.Sprint("kept ", i)))
		without = append(without, fmt.Sprintf(`{"value":"new %d"}`+"\n", i))
	}
	var alternating []string
	for i := range each {
		alternating = append(alternating, without[i], withID[i])
	}
	for name, c := range map[string]struct {
		lines     []string
		displaced bool
	}{
		"IDs first": {slices.Concat(withID, without), false}, "IDs last": {slices.Concat(without, withID), true}, "alternating": {alternating, true},
	} {
		t.Run(name, func(t *testing.T) {
			n := startNode(t)
			var tally transfer.Tally
			_, err := transfer.Import(t.Context(), strings.NewReader(strings.Join(c.lines, "")), options(n.Address(), transfer.JSONL), &tally)
			require.NoError(t, err)
			require.EqualValues(t, 2*each, tally.Chunks.Load())
			require.Equal(t, c.displaced, tally.Displaced.Load())

			var out strings.Builder
			require.NoError(t, n.export(&out, transfer.JSONL))
			rest, found := strings.CutPrefix(out.String(), strings.Join(withID, ""))
			require.True(t, found, "the lines with IDs have them")
			var values []string
			for line := range strings.Lines(rest) {
				values = append(values, "{"+line[len(`{"id":"0001000000000001",`):])
			}
			require.True(t, slices.Equal(slices.Sorted(slices.Values(without)), slices.Sorted(slices.Values(values))), "%d others", len(values))
		})
	}
}

const (
	tryAgain  = "-TRYAGAIN later\r\n"
	uncertain = "-UNCERTAIN maybe\r\n"
)

// writes notes the values that a fake node is sent.
type writes struct {
	mu     sync.Mutex
	values []string
}

func (w *writes) script(replies ...string) func([][]byte) string {
	next := script(replies...)
	return func(request [][]byte) string {
		if w.mu.Lock(); len(request) > 1 {
			w.values = append(w.values, string(request[len(request)-1]))
		}
		w.mu.Unlock()
		return next(request)
	}
}

func (w *writes) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(w.values, " ")
}

func TestImportRepeatsOnlyWhatIsSafe(t *testing.T) {
	creates := []string{`{"value":"a"}` + "\n", `{"value":"b"}` + "\n"}
	restores := []string{record(1<<48+1, "a"), record(1<<48+2, "b")}
	transfer.NeverIdle(t)
	// The node holds back the replies to the first batch, so that both are under way.
	for name, c := range map[string]struct {
		lines, replies []string
		sent, failure  string
	}{
		"loading":           {creates, []string{"-LOADING wait\r\n", pong, oneID, ok, oneID, ok}, "a b", ""},
		"creates refused":   {creates, []string{pong, "", "", tryAgain + ok + tryAgain, ok, oneID, ok, oneID, ok}, "a b a b", ""},
		"create passed":     {creates, []string{pong, "", "", tryAgain + ok + oneID, ok}, "a b", "refused lines 1 to 1 but taken lines 2 to 2"},
		"create in doubt":   {creates, []string{pong, "", "", oneID + ok + uncertain, ok}, "a b", "through line 1 is stored and durable (1 chunk), and lines 2 to 2 may"},
		"create lost":       {creates, []string{pong, "", "", "", hangUp}, "a b", "lost the connection"},
		"restores in doubt": {restores, []string{pong, "", "", uncertain + uncertain + ok, ok, ok, ok, ok, ok}, "a b a b", ""},
		"restores lost":     {restores, []string{pong, "", "", "", hangUp}, "a b a b", ""},
		"no space":          {restores, []string{pong, "", "", "-NOSPACE full\r\n"}, "a b", "NOSPACE full"},
	} {
		t.Run(name, func(t *testing.T) {
			var sent writes
			address := fakeNode(t, sent.script(c.replies...), fakeNode(t, sent.script(pong, ok, ok, ok, ok)))
			_, err := transfer.Import(t.Context(), io.MultiReader(strings.NewReader(c.lines[0]), strings.NewReader(c.lines[1])),
				options(address, transfer.JSONL), new(transfer.Tally))
			if c.failure == "" {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, c.failure)
			}
			require.Equal(t, c.sent, sent.String())
		})
	}
}

func TestExportGoesOnWhereItWasRefused(t *testing.T) {
	const (
		scanned = "*2\r\n$1\r\n0\r\n*2\r\n$16\r\n0001000000000001\r\n$16\r\n0001000000000002\r\n"
		a, b    = "*1\r\n$1\r\na\r\n", "*1\r\n$1\r\nb\r\n"
	)
	address := fakeNode(t, script(pong, tryAgain, scanned, tryAgain, a, hangUp), fakeNode(t, script(pong, b)))
	var out strings.Builder
	require.NoError(t, transfer.Export(t.Context(), &out, options(address, transfer.Lines), new(transfer.Tally)))
	require.Equal(t, "a\nb\n", out.String())
}

func TestWaitingForTheClusterIsBounded(t *testing.T) {
	for first, want := range map[string]string{pong: "gave up after 300ms", tryAgain: "has not served for 300ms"} {
		address := fakeNode(t, script(append([]string{first}, slices.Repeat([]string{tryAgain}, 100)...)...))
		err := transfer.Export(t.Context(), io.Discard, transfer.Options{Address: address, Timeout: 300 * time.Millisecond}, new(transfer.Tally))
		require.ErrorContains(t, err, want)
	}
}
