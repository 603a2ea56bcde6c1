//go:build linux

package clustertest

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCheckerTellsLegalHistoriesFromOthers(t *testing.T) {
	op := func(v verb, value string, result outcome) operation {
		if v == create && result != done {
			return operation{verb: v, value: value, outcome: result}
		}
		return operation{verb: v, id: 1, value: value, outcome: result}
	}
	read := func(value string) operation { return op(get, value, done) }
	deleted, gone := op(del, "", done), op(get, "", missing)

	// Each history follows the create of "a", one operation after the other.
	for name, test := range map[string]struct {
		legal   bool
		history []operation
	}{
		"an ID is given out again":       {true, []operation{deleted, gone, op(create, "b", done), read("b")}},
		"an unknown put never happens":   {true, []operation{op(put, "b", unknown), read("a")}},
		"an unknown put happens late":    {true, []operation{op(put, "b", unknown), read("a"), read("b")}},
		"an unknown delete happens late": {true, []operation{op(del, "", unknown), read("a"), gone}},
		"an unknown create is found":     {true, []operation{deleted, op(create, "b", unknown), read("b")}},
		"an unknown create is replaced":  {true, []operation{deleted, op(create, "b", unknown), op(put, "c", done), read("c")}},

		"a stale read":                    {false, []operation{op(put, "b", done), read("a"), read("b")}},
		"a lost put":                      {false, []operation{op(put, "b", done), read("b"), read("a")}},
		"a lost create":                   {false, []operation{gone}},
		"a lost delete":                   {false, []operation{deleted, read("a")}},
		"an ID is given out twice":        {false, []operation{op(create, "b", done)}},
		"a refused put happens":           {false, []operation{op(put, "b", refused), read("b")}},
		"a refused delete happens":        {false, []operation{op(del, "", refused), gone}},
		"a refused create happens":        {false, []operation{deleted, op(create, "b", refused), read("b")}},
		"an unknown put is read and lost": {false, []operation{op(put, "b", unknown), read("b"), read("a")}},
		"a value is read ahead of time":   {false, []operation{read("b"), op(put, "b", unknown)}},
		"a put finds a deleted chunk":     {false, []operation{deleted, op(put, "b", done), op(create, "c", unknown)}},
		"an unknown create happens twice": {false, []operation{deleted, op(create, "b", unknown), deleted, deleted}},
	} {
		t.Run(name, func(t *testing.T) {
			history := append([]operation{op(create, "a", done)}, test.history...)
			for i := range history {
				history[i].call, history[i].reply = int64(2*i), int64(2*i+1)
			}
			if err := linearizable(history); test.legal {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, "Illegal")
			}
		})
	}
}
