package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestClusterCommandsCheckTheirArgumentsFirst(t *testing.T) {
	// No node can be at port 0, should a case get as far as to dial.
	const zone, to, addr = " 0001000000000001", " --to 127.0.0.1:0", " --addr 127.0.0.1:0"
	for line, want := range map[string]string{
		"status --wait 0s" + addr:                  "want a positive duration",
		"rebalance --timeout 0s" + addr:            "want a positive duration",
		"migrate --zone" + zone + addr:             "--to is missing",
		"migrate" + to + addr:                      "one of --zone, --range and --slots",
		"migrate --zone 1 --range 1-2" + to + addr: "one of --zone, --range and --slots",
		"migrate --slots 1 --zone 1" + to + addr:   "one of --zone",
		"migrate --slots 0-16384" + to + addr:      "want two slots",
		"migrate --slots 9-3" + to + addr:          "want two slots",
		"migrate --zone 1" + to + addr:             "want 16 hex digits",
		"migrate --range" + zone + to + addr:       "want two IDs",
		"drain nowhere" + addr:                     "want HOST:PORT",
		"metadata":                                 "want rebuild or accept-loss",
		"metadata rebuilt":                         "unknown command",
		"metadata accept-loss" + zone + addr:       "add --yes",
		"demo --chunks 0":                          "--chunks is 0",
		"demo --size -1":                           "--size is -1",
		"demo --size 1000000 --dir /nonexistent":   "over 8 GiB",
	} {
		status, stdout, stderr := runWithoutInput(t, strings.Fields(line)...)
		require.Equal(t, exitUsage, status, line)
		require.Empty(t, stdout)
		require.Contains(t, stderr, want)
	}
}
