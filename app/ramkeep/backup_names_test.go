package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCommandsCarryAndShowNames(t *testing.T) {
	t.Parallel()
	const saved = `{"id":"0001000000000001","value":"chunk"}
{"name":"b","value":"lasting"}
{"name":"f","value":"","deadline_ms":4102444800000}
{"name_base64":"/wA=","value_base64":"/w=="}
`
	const warning = "warning: left out 3 names"
	dir := t.TempDir()
	n := serve(t, dir, small()...)
	imported := run(t, 0, saved+`{"name":"gone","value":"","deadline_ms":1000}`, "import", "-", "--addr", n.address)
	require.Regexp(t, "1 chunk and 3 names .* left out 1 name whose deadline", imported.stderr.String())
	require.Regexp(t, "line 1: .*want Unix milliseconds",
		run(t, 1, `{"name":"a","value":"","deadline_ms":"soon"}`, "import", "-", "--addr", n.address).stderr.String())

	run(t, 0, "", "migrate", "--slots", "3300", "--to", n.address, "--addr", n.address)
	require.Contains(t, run(t, 0, "", "status", "--zones", "--addr", n.address).stdout.String(), " slots:0-")
	require.Contains(t, run(t, 0, "", "status", "--json", "--addr", n.address).stdout.String(), `"slots":`)

	requireExports := func(source ...string) {
		t.Helper()
		whole := run(t, 0, "", append([]string{"export"}, source...)...)
		require.ElementsMatch(t, slices.Collect(strings.Lines(saved)), slices.Collect(strings.Lines(whole.stdout.String())))
		lines := run(t, 0, "", append([]string{"export", "--format", "lines"}, source...)...)
		require.Equal(t, "chunk\n", lines.stdout.String())
		require.Regexp(t, warning+".*\nexported 1 chunk \\(5 B", lines.stderr.String())
	}
	requireExports("--addr", n.address)
	n.kill(t)
	requireExports("--data-dir", dir)
	require.Contains(t, run(t, 0, "", "check", dir).stdout.String(), "sound: 1 chunk and 3 names")
	require.Contains(t, run(t, 0, "", "inspect", dir).stdout.String(), ", names of slots 0-")
}
