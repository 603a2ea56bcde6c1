//go:build linux

package redistest

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const longestPipeline = 200

func TestRepliesAreThoseOfRedis(t *testing.T) {
	t.Parallel()
	t.Run("alone", func(t *testing.T) {
		t.Parallel()
		compareWithRedis(t, startRedis(t), startAlone(t), 100_000)
	})
	t.Run("cluster", func(t *testing.T) {
		t.Parallel()
		compareWithRedis(t, startRedis(t), startSteadyCluster(t)[1], 15_000)
	})
}

func compareWithRedis(t *testing.T, redis, ramkeep *process, count int) {
	seed := numberFromEnv(t, "RAMKEEP_TEST_SEED", rand.Uint64())
	t.Logf("RAMKEEP_TEST_SEED=%d", seed)
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	theirs, ours := redis.connect(t), ramkeep.connect(t)
	count *= int(numberFromEnv(t, "RAMKEEP_TEST_ROUNDS", 1))
	if testing.Short() {
		count /= 5
	}

	compared, refused := 0, 0
	for compared < count {
		var (
			commands [][]string
			requests strings.Builder
		)
		for range 1 + g.IntN(longestPipeline) {
			commands = append(commands, g.next()...)
		}
		for _, command := range commands {
			if g.oneIn(8) {
				requests.WriteString(encodeInline(command))
			} else {
				requests.WriteString(encode(command))
			}
		}
		want, err := theirs.exchange(requests.String(), len(commands))
		require.NoError(t, err)
		got, err := ours.exchange(requests.String(), len(commands))
		require.NoError(t, err)
		for i, command := range commands {
			if !agree(strings.ToUpper(command[0]), want[i], got[i]) {
				t.Fatalf("command %d: %q\n  Redis: %q\nramkeep: %q\nafter %q", compared+i, command, want[i].raw, got[i].raw, commands[max(i-10, 0):i])
			}
			if want[i].raw[0] == '-' {
				refused++
			}
		}
		compared += len(commands)
	}
	t.Logf("compared %d replies, of which %d were errors", compared, refused)
	require.Less(t, refused, compared/2)
}

// agree allows for the order of names, the time between two calls, and HELLO's naming the server.
func agree(command string, want, got reply) bool {
	if want.raw == got.raw {
		return true
	}
	if want.raw[0] != got.raw[0] || want.raw[0] == '-' || len(want.items) != len(got.items) {
		return false
	}
	switch command {
	case "KEYS":
		return slices.Equal(sorted(want), sorted(got))
	case "SCAN":
		return want.items[0].raw == got.items[0].raw && agree("KEYS", want.items[1], got.items[1])
	case "HELLO":
		const server, version, id = 1, 3, 7
		for i := range want.items {
			if i != server && i != version && i != id && want.items[i].raw != got.items[i].raw {
				return false
			}
		}
		return true
	case "TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME":
		scale, a, b := int64(1), want.integer(), got.integer()
		if command[0] == 'P' {
			scale = 1000
		}
		exact := a < 0 || b < 0 || strings.HasSuffix(command, "TIME") && a >= absoluteFrom*scale
		return !exact && max(a-b, b-a) <= int64(patience.Seconds())*scale
	default:
		return false
	}
}

func sorted(array reply) (items []string) {
	for _, item := range array.items {
		items = append(items, item.raw)
	}
	slices.Sort(items)
	return items
}

func TestCommandsHaveTheArityAndKeyPositionsOfRedis(t *testing.T) {
	t.Parallel()
	theirs, ours := startRedis(t).connect(t), startAlone(t).connect(t)
	const name, arity, first, last, step, subcommands = 0, 1, 3, 4, 5, 9
	shared := 0
	var compare func(got reply)
	compare = func(got reply) {
		word := strings.Fields(got.items[name].raw)[1]
		want := theirs.do(t, "COMMAND", "INFO", word).items[0]
		if len(want.items) == 0 {
			require.Regexp(t, `^(chunk\.|name\.|ramkeep\.|client\|(setinfo|no-touch)$)`, word)
			return
		}
		shared++
		require.Len(t, got.items, len(want.items))
		for _, field := range []int{name, arity, first, last, step} {
			require.Equal(t, want.items[field].raw, got.items[field].raw, "field %d of %s", field, word)
		}
		for _, sub := range got.items[subcommands].items {
			compare(sub)
		}
	}
	all := ours.do(t, "COMMAND").items
	for _, got := range all {
		compare(got)
	}
	require.Greater(t, shared, 60)
	require.EqualValues(t, len(all), ours.do(t, "COMMAND", "COUNT").integer())
	require.Len(t, ours.do(t, "COMMAND", "DOCS").items, 2*len(all))
}
