package transfer_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/transfer"
)

func TestNamesSurviveImportAndExport(t *testing.T) {
	lines := []string{
		`{"name":"a\"\n","value":"","deadline_ms":9223372036854775807}` + "\n",
		`{"name":"","value_base64":"/w=="}` + "\n",
		`{"name_base64":"/wA=","value":"v","deadline_ms":4102444800123}` + "\n",
		`{"id":"0001000000000009","value":"chunk"}` + "\n",
	}
	for i := range 10_000 {
		lines = append(lines, fmt.Sprintf(`{"name":"%d","value":"%[1]d"}`+"\n", i))
	}
	n, tally := startNode(t), new(transfer.Tally)
	text := strings.Join(lines, "") + `{"name":"7","value":"expired","deadline_ms":1}` + "\n" + `{"value":"new"}`
	format, err := transfer.Import(t.Context(), strings.NewReader(text), options(n.Address(), transfer.Detect), tally)
	require.NoError(t, err)
	require.Equal(t, transfer.JSONL, format)
	require.Equal(t, []int64{2, 10_003, 1}, []int64{tally.Chunks.Load(), tally.Names.Load(), tally.LeftOut.Load()})

	var out strings.Builder
	require.NoError(t, n.export(&out, transfer.JSONL))
	got := slices.DeleteFunc(slices.Sorted(strings.Lines(out.String())), func(line string) bool { return strings.Contains(line, `"new"`) })
	require.Equal(t, slices.Sorted(slices.Values(lines)), got)
}

func TestNamesAreRepeatedAfterARefusal(t *testing.T) {
	const line = `{"name":"k","value":"v"}` + "\n"
	address := fakeNode(t, script(pong, "-UNCERTAIN maybe\r\n", ok, ok, ok, "-TRYAGAIN later\r\n", ok, ok, ok, ok))
	tally := new(transfer.Tally)
	_, err := transfer.Import(t.Context(), strings.NewReader(line+`{"id":"0001000000000001","value":""}`+"\n"), options(address, transfer.JSONL), tally)
	require.NoError(t, err)
	require.EqualValues(t, 1, tally.Names.Load())

	page := func(cursor string) string {
		return "*2\r\n$1\r\n" + cursor + "\r\n*3\r\n$1\r\nk\r\n$1\r\nv\r\n:0\r\n"
	}
	address = fakeNode(t, script(pong, "*2\r\n$1\r\n0\r\n*0\r\n", page("5"), "-TOOLARGE fewer\r\n", "-TRYAGAIN later\r\n", page("0")))
	var out strings.Builder
	require.NoError(t, transfer.Export(t.Context(), &out, options(address, transfer.JSONL), tally))
	require.Equal(t, line+line, out.String())
}
