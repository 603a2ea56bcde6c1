//go:build linux

package redistest

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// absoluteFrom is the Unix second from which deadlines are given as absolute times. Those
// that are given relative to now come before it.
const absoluteFrom = 4_000_000_000

var (
	// names are few, so that commands meet, and lie on all masters of a cluster.
	names = []string{"a", "b", "c", "ab", "key:1", "{a}x", "", "a*", "[a]", "b-\\", "\x00\xff\r\n"}

	notIntegers = []string{"", " 1", "1 ", "+1", "01", "-0", "-", "1.0", "1e3", "0x1", "1\x00", "x", "9223372036854775808", "-9223372036854775809"}
	extremes    = []string{"9223372036854775807", "-9223372036854775808", "9223372036854775806", "-9223372036854775807"}
	junk        = []string{"", "junk", "two words", "line\r\nend", "\xfe'\"", strings.Repeat("long", 25)}
)

// generator makes commands whose replies do not depend on how fast they are answered.
type generator struct {
	*rand.Rand
	relatives int
}

func (g *generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) name() string { return g.pick(names...) }

func (g *generator) small() string { return strconv.Itoa(g.IntN(41) - 20) }

func (g *generator) integer() string {
	return g.pick(g.small(), g.small(), g.small(), g.small(), g.pick(extremes...), g.pick(notIntegers...))
}

func (g *generator) value() string {
	if g.oneIn(2) {
		return g.integer()
	}
	value := make([]byte, g.IntN(1<<g.IntN(9)))
	for i := range value {
		value[i] = byte(g.Uint32())
	}
	return string(value)
}

// repeat joins up to so many results of a function.
func (g *generator) repeat(most int, words func() []string) (all []string) {
	for range g.IntN(most + 1) {
		all = append(all, words()...)
	}
	return all
}

func (g *generator) anyCase(word string) string { return g.pick(word, word, strings.ToLower(word)) }

// time returns an argument for an option such as PXAT. A deadline has passed or is far off,
// and no two relative ones are close.
func (g *generator) time(option string) string {
	scale := int64(1)
	if option[0] == 'P' {
		scale = 1000
	}
	switch {
	case g.oneIn(6):
		return g.pick("0", "-1", "-62135596800", "-62135596800000", "-9223372036854775", "-9223372036854776",
			"-9223372036854775808", g.pick(notIntegers...))
	case strings.HasSuffix(option, "AT") && g.oneIn(6):
		return g.pick("1", "1000000000", "9223372036854775", "9223372036854776", "9223372036854775000")
	case strings.HasSuffix(option, "AT"):
		return strconv.FormatInt(absoluteFrom*scale+g.Int64N(5)*max(scale/4, 1), 10)
	case g.oneIn(10):
		return g.pick("9223372036854775807", strconv.FormatInt(9223372036854775*scale, 10))
	default:
		const prime, stride = 1_000_003, 618_034
		g.relatives++
		return strconv.FormatInt(int64(g.relatives*stride%prime+1)*1000*scale, 10)
	}
}

func (g *generator) setOption() []string {
	option := g.pick("NX", "XX", "GET", "GET", "KEEPTTL", "EX", "PX", "EXAT", "PXAT")
	if strings.HasPrefix(option, "EX") || strings.HasPrefix(option, "PX") {
		return []string{g.anyCase(option), g.time(option)}
	}
	return []string{g.anyCase(option)}
}

func (g *generator) pattern() string {
	return strings.Join(g.repeat(5, func() []string {
		return []string{g.pick("*", "*", "*", "?", "a", "a", "b", "c", "x", "[", "]", "^", "-", "\\", "[a-c]", "[^a]", "[z-a]", "{a}")}
	}), "")
}

func (g *generator) scanOption() []string {
	return [][]string{
		{g.anyCase("MATCH"), g.pattern()},
		{g.anyCase("TYPE"), g.pick("string", "STRING", "list", "junk")},
		{g.anyCase("COUNT"), g.integer()},
	}[g.IntN(3)]
}

func (g *generator) onNames() []string {
	with := func(words ...string) []string { return words }
	switch g.IntN(16) {
	case 0, 1:
		return with("SET", g.name(), g.value())
	case 2, 3:
		return append(with("SET", g.name(), g.value()), g.repeat(3, g.setOption)...)
	case 4, 5:
		return with("GET", g.name())
	case 6:
		return with(g.pick("GETDEL", "STRLEN", "TYPE", "PERSIST", "INCR", "DECR"), g.name())
	case 7:
		return with(g.pick("SETNX", "GETSET", "APPEND"), g.name(), g.value())
	case 8:
		return with(g.pick("INCRBY", "DECRBY"), g.name(), g.integer())
	case 9:
		return append(with(g.pick("MGET", "MGET", "EXISTS", "TOUCH", "DEL", "UNLINK")), g.repeat(4, func() []string { return with(g.name()) })...)
	case 10:
		return append(with("MSET"), g.repeat(4, func() []string { return with(g.name(), g.value()) })...)
	case 11:
		if g.oneIn(2) {
			return with("GETRANGE", g.name(), g.integer(), g.integer())
		}
		return with("SETRANGE", g.name(), g.pick(g.small(), g.small(), "536870913", "-9223372036854775808", g.pick(notIntegers...)), g.value())
	case 12:
		if g.oneIn(2) {
			return with("SETEX", g.name(), g.time("EX"), g.value())
		}
		return with("PSETEX", g.name(), g.time("PX"), g.value())
	case 13, 14:
		command := g.pick("EXPIRE", "PEXPIRE", "EXPIREAT", "PEXPIREAT")
		return append(with(command, g.name(), g.time(command)), g.repeat(2, func() []string { return with(g.anyCase(g.pick("NX", "XX", "GT", "LT"))) })...)
	default:
		return with(g.pick("TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"), g.name())
	}
}

func (g *generator) onAllNames() []string {
	switch g.IntN(20) {
	case 0:
		return append([]string{g.pick("FLUSHDB", "FLUSHALL")}, g.repeat(2, func() []string { return []string{g.pick("SYNC", "async")} })...)
	case 1, 2, 3:
		return []string{"DBSIZE"}
	case 4, 5, 6, 7, 8, 9:
		// With this count, one call is a whole scan.
		return slices.Concat([]string{"SCAN", g.pick("0", "0", "0", "00", "+0", "-0", "", "x", " 0", "18446744073709551616")},
			g.repeat(2, g.scanOption), []string{"COUNT", "1000"})
	default:
		return []string{"KEYS", g.pattern()}
	}
}

func (g *generator) onConnection() []string {
	choices := [][]string{
		{"PING"}, {"ECHO", g.value()}, {"RESET"}, {"EXEC"}, {"DISCARD"},
		{"SELECT", g.pick("0", g.integer())},
		{"HELLO", g.pick("2", "3", "3", "3", g.integer())},
		{"HELLO", g.pick("2", "3"), "AUTH", g.pick("default", "other"), "secret", "SETNAME", g.pick("me", "not me")},
		{"AUTH", g.pick("default", "other"), "secret"},
		{"CLIENT", "SETNAME", g.pick("you", g.pick(junk...))}, {"CLIENT", "getname"}, {"CLIENT", g.pick(junk...)},
		{"CLIENT", "NO-EVICT", g.pick("on", "OFF", "junk")},
		{"CONFIG", "GET", g.pick("save", "SAVE", "maxmemory", "maxmemory-pol*", "databas?s", "timeout", "proto-max-bulk-len", "junk")},
		append([]string{"COMMAND", "GETKEYS"}, g.onNames()...),
		{"NO" + g.pick(junk...), g.value(), g.value(), g.value()},
	}
	return choices[g.IntN(len(choices))]
}

// next returns one command, now and then with a word too few or too many, and those that
// must come before it.
func (g *generator) next() [][]string {
	var command []string
	switch g.IntN(10) {
	case 0:
		command = g.onConnection()
	case 1:
		command = g.onAllNames()
	default:
		command = g.onNames()
	}
	if g.oneIn(30) && len(command) > 1 {
		command = command[:len(command)-1]
	} else if g.oneIn(30) && command[0] != "MSET" && len(command) != 1 {
		command = append(command, g.pick(junk...))
	}
	if command[0] == "DBSIZE" {
		// Redis counts a name that has expired until something looks at it.
		return [][]string{append([]string{"EXISTS"}, names...), command}
	}
	command[0] = g.anyCase(command[0])
	return [][]string{command}
}
