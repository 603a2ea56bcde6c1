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
	status := Status{JSON: []byte(`{"tolerated_failures":0}`)}
	status.Problem, status.Reasons = nasty, []string{nasty}
	status.Nodes = []replication.NodeStatus{{Address: nasty, Rack: nasty, Problem: nasty, Warnings: []string{nasty}, Up: true}, {Address: "b:1"}}
	for i := range 1000 {
		status.Zones = append(status.Zones, replication.ZoneStatus{ID: core.ZoneID(i), Served: i != 999, Chunks: 2, Behind: []string{nasty}, Problem: nasty})
	}
	for all, lines := range map[bool]int{false: 33, true: 1012} {
		var out strings.Builder
		require.NoError(t, status.WriteText(&out, all))
		text := out.String()
		require.Regexp(t, "^not healthy: 1 of 2 nodes up, 999 of 1000 zones served, 1000 with a problem, 2000 chunks", text)
		require.Equal(t, lines, strings.Count(text, "\n"))
		require.Contains(t, text, core.ZoneID(999).String(), "the zone that is not served")
		require.NotRegexp(t, `[^ -~\n]`, text)
	}
}

func TestTextDoesNotCountUnknownZonesAsEmpty(t *testing.T) {
	status := Status{JSON: []byte(`{"tolerated_failures":2}`)}
	status.ToleratedFailures = 2
	status.Zones = []replication.ZoneStatus{{ID: 1, Unknown: true}, {ID: 2, Served: true, Chunks: 7, Bytes: 70}}
	var out strings.Builder
	require.NoError(t, status.WriteText(&out, true))
	require.Contains(t, out.String(), "7 chunks (70 B) and an unknown number in 1 zone\n2 more nodes may fail.\n")
	require.Regexp(t, `0000000000000001 +- +no +\? +\? `, out.String())

	status.Zones = status.Zones[:1]
	require.Contains(t, status.Summary(), "an unknown number of chunks")
}

func TestTextSaysHowManyNodesMayFailOnlyIfTheNodeDid(t *testing.T) {
	for reply, said := range map[string]bool{`{"healthy":true}`: false, `{"tolerated_failures":0}`: true} {
		var out strings.Builder
		require.NoError(t, Status{JSON: []byte(reply)}.WriteText(&out, false))
		require.Equal(t, said, strings.Contains(out.String(), "may fail"), reply)
	}
}
