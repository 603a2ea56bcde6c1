//go:build linux

package clustertest

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// parseHistory reads commands such as "INCR k -> 1", which run one after the other. A result of "?"
// is an unknown outcome, and "!" is a refusal. Commands that are joined by " | " form a pipeline.
func parseHistory(lines []string) (history []command) {
	for i, line := range lines {
		for text := range strings.SplitSeq(line, " | ") {
			request, result, _ := strings.Cut(text, " -> ")
			c := command{args: strings.Fields(request), outcome: done, pipeline: int64(i + 1)}
			c.call, c.reply = int64(2*i), int64(2*i+1)
			switch result {
			case "?":
				c.outcome = unknown
			case "!":
				c.outcome = refused
			case "null":
			default:
				c.result = result
			}
			history = append(history, c)
		}
	}
	return history
}

func TestCheckerAcceptsLegalRedisHistories(t *testing.T) {
	for name, lines := range map[string][]string{
		"conditions": {
			"SET k a XX -> null", "SET k b NX -> OK", "SET k c NX -> null", "SET k d NX GET -> b",
			"SET k e XX GET -> b", "GET k -> e",
		},
		"changes": {
			"APPEND k ab -> 2", "APPEND k c -> 3", "GETSET k 7 -> abc", "INCR k -> 8", "GETDEL k -> 8", "DEL k -> 0",
		},
		"an unknown INCR never happens":       {"INCR k -> ?", "INCR k -> 1"},
		"an unknown INCR happens late":        {"INCR k -> ?", "INCR k -> 1", "GET k -> 2"},
		"unknown writes overtake each other":  {"APPEND k a -> ? | APPEND k b -> ?", "GET k -> ba"},
		"a refused INCR has no effect":        {"INCR k -> !", "INCR k -> 1"},
		"a pipeline goes on after a refusal":  {"INCR k -> 1 | INCR k -> ! | INCR k -> 2"},
		"keys have nothing to do with others": {"INCR k -> 1 | INCR other -> 1"},
	} {
		t.Run(name, func(t *testing.T) { require.NoError(t, keysLinearizable(parseHistory(lines))) })
	}
}

func TestCheckerRejectsIllegalRedisHistories(t *testing.T) {
	for name, lines := range map[string][]string{
		"an INCR counts twice":              {"INCR k -> 1", "INCR k -> 3"},
		"an unknown INCR counts twice":      {"INCR k -> ?", "GET k -> 2"},
		"a refused INCR counts":             {"INCR k -> !", "INCR k -> 2"},
		"an APPEND happens twice":           {"APPEND k a -> 1", "GET k -> aa"},
		"an unknown SET happens twice":      {"SET k a -> ?", "GETSET k b -> a", "GET k -> a"},
		"a lost SET":                        {"SET k a -> OK", "SET k b -> OK", "GET k -> a"},
		"a lost INCR":                       {"INCR k -> 1", "INCR k -> 1"},
		"a lost DEL":                        {"SET k a -> OK", "DEL k -> 1", "SET k b NX -> null"},
		"an unknown SET is read and lost":   {"SET k a -> ?", "GET k -> a", "GET k -> null"},
		"a value is taken twice":            {"SET k a -> OK", "GETDEL k -> a", "GETDEL k -> a"},
		"two clients win an NX":             {"SET k a NX -> OK", "SET k b NX -> OK"},
		"a value is read ahead of time":     {"GET k -> a", "SET k a -> ?"},
		"a pipeline's writes change places": {"SET k a -> OK | SET k b -> OK", "GET k -> a"},
		"a pipeline misses its own write":   {"SET k a -> OK | GET k -> null"},
	} {
		t.Run(name, func(t *testing.T) { require.ErrorContains(t, keysLinearizable(parseHistory(lines)), "Illegal") })
	}
}

// The faults are made by commands that the history lacks, as if the node had run them by itself.
func TestCheckerCatchesFaultsOfARealNode(t *testing.T) {
	t.Parallel()
	n := startCluster(t, layout{roles: []string{allRoles}, lease: patience / 2, settings: []string{
		"replication.min_replicas=1", "cluster.request_timeout=30s",
	}}).nodes[0]
	for _, test := range []struct {
		name          string
		before, fault []string
	}{
		{"a doubled INCR", []string{"INCR", "counter"}, []string{"INCR", "counter"}},
		{"a lost write", []string{"SET", "text", "a"}, []string{"DEL", "text"}},
	} {
		t.Run(test.name, func(t *testing.T) {
			r, c, read := newRecorder(t), &conn{node: n}, []string{"GET", test.before[1]}
			defer c.close()
			_, err := r.pipeline(c, test.before, read)
			require.NoError(t, err)
			require.NoError(t, keysLinearizable(r.commands()))

			require.NoError(t, n.call(func(replies *resp.ReplyReader) error {
				_, err := replies.Int()
				return err
			}, test.fault...))
			_, err = r.pipeline(c, read)
			require.NoError(t, err)
			require.ErrorContains(t, keysLinearizable(r.commands()), "Illegal")
		})
	}
}
