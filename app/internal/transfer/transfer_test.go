package transfer_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
)

// patience bounds a wait that ends at once unless there is a bug.
const patience = 30 * time.Second

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type node struct {
	*app.Node
	t *testing.T
}

func startNode(t *testing.T, values ...string) node {
	t.Helper()
	started, err := app.Start(t.Context(), app.Logger(slog.New(slog.DiscardHandler)),
		app.Set("node.address", "127.0.0.1:0"), app.Set("node.data_dir", t.TempDir()))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, started.Close()) })
	for _, value := range values {
		_, err := started.Store().Create(t.Context(), []byte(value))
		require.NoError(t, err)
	}
	return node{started, t}
}

func options(address string, format transfer.Format) transfer.Options {
	return transfer.Options{Address: address, Format: format, Timeout: patience}
}

func (n node) importText(text io.Reader, format transfer.Format) error {
	_, err := transfer.Import(n.t.Context(), text, options(n.Address(), format), new(transfer.Tally))
	return err
}

func (n node) export(out io.Writer, format transfer.Format) error {
	return transfer.Export(n.t.Context(), out, options(n.Address(), format), new(transfer.Tally))
}

// drain deletes all chunks, and returns their values in the order of their IDs.
func (n node) drain() []string {
	n.t.Helper()
	pipeline := n.Store().Pipeline()
	ids, next, err := pipeline.Scan(n.t.Context(), nil, 0, 1<<20)
	require.NoError(n.t, err)
	require.Equal(n.t, core.ChunkID(0), next)
	var values []string
	require.NoError(n.t, pipeline.Visit(n.t.Context(), ids, func(value []byte, _ bool) error {
		values = append(values, string(value))
		return nil
	}))
	_, err = pipeline.Delete(n.t.Context(), ids)
	require.NoError(n.t, err)
	return values
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestEveryWayToSaveAFileGivesTheSameChunks(t *testing.T) {
	want := []string{"één", "", " a\tb ", "😀"}
	for format, clean := range map[transfer.Format]string{
		transfer.Lines: "één\n\n a\tb \n😀\n",
		transfer.JSONL: `{"id":"0001000000000001","value":"één"}` + "\n\n \n" +
			`{"value":""}` + "\n" + `{"value":" a\tb "}` + "\n" + `{"value_base64":"8J+YgA=="}` + "\n",
	} {
		crlf := strings.ReplaceAll(clean, "\n", "\r\n")
		for name, text := range map[string]string{
			"clean": clean, "no last newline": strings.TrimSuffix(clean, "\n"), "CRLF": crlf, "BOM": "\ufeff" + clean,
			"UTF-16LE": inUTF16(crlf, binary.LittleEndian), "UTF-16BE": inUTF16(clean, binary.BigEndian),
		} {
			t.Run(string(format)+"/"+name, func(t *testing.T) {
				n := startNode(t)
				detected, err := transfer.Import(t.Context(), iotest.OneByteReader(strings.NewReader(text)),
					options(n.Address(), transfer.Detect), new(transfer.Tally))
				require.NoError(t, err)
				require.Equal(t, format, detected)
				require.Equal(t, want, n.drain())
			})
		}
	}
}

func TestJSONIsOnlyTakenForRecordsWhenAskedOrExported(t *testing.T) {
	for line, format := range map[string]transfer.Format{
		`{"id":"0001000000000001","value":"a"}`: transfer.Lines,
		`{"id":7,"value":"a"}`:                  transfer.Detect,
	} {
		n := startNode(t)
		require.NoError(t, n.importText(strings.NewReader(line), format))
		require.Equal(t, []string{line}, n.drain())
	}
}

func TestExportAndImportKeepAnyBytes(t *testing.T) {
	values := []string{"", "a\r\nb\r", "\x00\xff", "\ufeff<&>", strings.Repeat("\xfe\n", 1<<20), strings.Repeat("é\"", 1<<20)}
	var file bytes.Buffer
	require.NoError(t, startNode(t, values...).export(&file, transfer.JSONL))
	restored := startNode(t)
	require.NoError(t, restored.importText(&file, transfer.Detect))
	require.True(t, slices.Equal(values, restored.drain()))
}

func TestBadLineStopsTheImportExactlyThere(t *testing.T) {
	const good = 100_000 // several batches
	var text strings.Builder
	for i := range good {
		fmt.Fprintf(&text, "{\"value\":\"%d\"}\n", i)
	}
	n := startNode(t)
	err := n.importText(strings.NewReader(text.String()+"\n{\"valeu\":\"x\"}\n"+text.String()), transfer.JSONL)
	require.ErrorContains(t, err, `line 100002: unknown field "valeu"`)
	require.ErrorContains(t, err, "through line 100001 is stored and durable (100000 chunks), and nothing after it was sent")
	values := n.drain()
	require.Len(t, values, good)
	require.Equal(t, "99999", values[good-1])
}

func TestLineCutOffByAReadErrorIsNotStored(t *testing.T) {
	n := startNode(t)
	err := n.importText(io.MultiReader(strings.NewReader("whole\nha"), iotest.ErrReader(syscall.EIO)), transfer.Lines)
	require.ErrorIs(t, err, syscall.EIO)
	require.ErrorContains(t, err, "line 2: ")
	require.Equal(t, []string{"whole"}, n.drain())
}

func TestFileWithCRAloneIsRefused(t *testing.T) {
	err := startNode(t).importText(strings.NewReader("a\rb\r"), transfer.Lines)
	require.EqualError(t, err, "line 1: the file's lines end in CR alone: save it with LF or CRLF; nothing was stored")
}

func TestRefusedExportEndsWithAWholeLine(t *testing.T) {
	var file strings.Builder
	err := startNode(t, "fine", "not\nfine", "later").export(&file, transfer.Lines)
	require.ErrorContains(t, err, "use --format jsonl; the output is incomplete")
	require.Equal(t, "fine\n", file.String())
}

func TestExportReportsWriteErrors(t *testing.T) {
	errFull := errors.New("disk full")
	reader, full := io.Pipe()
	require.NoError(t, reader.CloseWithError(errFull))
	for _, size := range []int{1, 1 << 20} {
		n := startNode(t, strings.Repeat("v", size))
		for _, format := range []transfer.Format{transfer.Lines, transfer.JSONL} {
			err := n.export(full, format)
			require.ErrorIs(t, err, errFull)
			require.ErrorContains(t, err, "write the output")
		}
	}
}
