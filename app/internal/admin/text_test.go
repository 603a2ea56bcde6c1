package admin

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestTextStaysShortAndPlain(t *testing.T) {
	const nasty = "a\x1b[2J\t\n\u009b\u202e"
	var status Status
	status.Problem = nasty
	status.Nodes = []replication.NodeStatus{{Address: nasty, Rack: nasty, Problem: nasty, Up: true}, {Address: "b:1"}}
	for i := range 1000 {
		status.Zones = append(status.Zones, replication.ZoneStatus{ID: core.ZoneID(i), Served: i != 999, Chunks: 2, Behind: []string{nasty}, Problem: nasty})
	}
	for all, lines := range map[bool]int{false: 30, true: 1009} {
		var out strings.Builder
		require.NoError(t, status.WriteText(&out, all))
		text := out.String()
		require.Regexp(t, "^not healthy: 1 of 2 nodes up, 999 of 1000 zones served, 1000 with a problem, 2000 chunks", text)
		require.Equal(t, lines, strings.Count(text, "\n"))
		require.Contains(t, text, core.ZoneID(999).String(), "the zone that is not served")
		require.NotRegexp(t, `[^ -~\n]`, text)
	}
}
