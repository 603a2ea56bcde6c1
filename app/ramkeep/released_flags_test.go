package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/released"
)

// flagHelp is what the help of a command says about a flag.
type flagHelp struct {
	Shorthand, Default string
	TakesValue         bool
}

var (
	flagLine       = regexp.MustCompile(`(?m)^  (?:-(\w), |    )--([\w-]+)( \S+)?  .*?(?:\(default (.*)\))?$`)
	subcommandLine = regexp.MustCompile(`(?m)^  (\S+)`)
)

func flagsIn(help string) map[string]flagHelp {
	_, list, _ := strings.Cut(help, "\nFlags:\n")
	flags := map[string]flagHelp{}
	for _, match := range flagLine.FindAllStringSubmatch(list, -1) {
		flags[match[2]] = flagHelp{Shorthand: match[1], TakesValue: match[3] != "", Default: match[4]}
	}
	return flags
}

func subcommandsIn(help string) (names []string) {
	_, list, _ := strings.Cut(help, "\nAvailable Commands:\n")
	list, _, _ = strings.Cut(list, "\n\n")
	for _, match := range subcommandLine.FindAllStringSubmatch(list, -1) {
		names = append(names, match[1])
	}
	return names
}

// flagSamples tell the types of flags apart, which the help does not name.
var flagSamples = []string{"7", "-5000000000", "18446744073709551615", "0.5", "3s", "4GiB", "127.0.0.1:1", `any "text`}

// flagBreaks returns what a user of the old program could no longer type for a command, or for those below it.
func flagBreaks(t *testing.T, old, today program, command ...string) (breaks []string) {
	t.Helper()
	with := func(args ...string) []string { return slices.Concat(command, args) }
	oldHelp, todaysHelp := old.must(t, with("--help")...), today.must(t, with("--help")...)
	oldFlags, todaysFlags := flagsIn(oldHelp), flagsIn(todaysHelp)
	require.Contains(t, oldFlags, "help", "the help of %q is not understood", command)

	for name, was := range oldFlags {
		is, exists := todaysFlags[name]
		if was.Shorthand == "" {
			is.Shorthand = "" // A flag may gain one.
		}
		switch {
		case !exists:
			breaks = append(breaks, fmt.Sprintf("%s --%s is gone", command, name))
		case is != was:
			breaks = append(breaks, fmt.Sprintf("%s --%s was %+v, and is %+v", command, name, was, is))
		case was.TakesValue:
			choices, _, _ := strings.Cut(old.must(t, slices.Concat([]string{"__complete"}, with("--"+name, ""))...), ":")
			for _, value := range slices.Concat(flagSamples, strings.Fields(choices)) {
				args := with("--"+name+"="+value, "--help") // This parses the flag, and runs nothing.
				if _, ok := today(args...); ok {
					continue
				}
				if _, ok := old(args...); ok {
					breaks = append(breaks, fmt.Sprintf("%s --%s no longer takes %s", command, name, value))
				}
			}
		}
	}
	for _, name := range subcommandsIn(oldHelp) {
		if slices.Contains(subcommandsIn(todaysHelp), name) {
			breaks = append(breaks, flagBreaks(t, old, today, with(name)...)...)
		} else {
			breaks = append(breaks, fmt.Sprintf("%s is gone", with(name)))
		}
	}
	return breaks
}

func TestCommandsAndFlagsOfEveryReleaseAreKept(t *testing.T) {
	t.Parallel()
	released.Each(t, func(t *testing.T, release released.Release) {
		require.Empty(t, flagBreaks(t, releasedProgram(t, release), todaysProgram(t)))
	})
}

// edited returns a program whose output has pairs of old and new text replaced, and which refuses one argument.
func (p program) edited(refused string, replacements ...string) program {
	return func(args ...string) (string, bool) {
		text, ok := p(args...)
		return strings.NewReplacer(replacements...).Replace(text), ok && !slices.Contains(args, refused)
	}
}

func TestIncompatibleChangesOfFlagsAreFound(t *testing.T) {
	t.Parallel()
	today := todaysProgram(t)
	changed := today.edited("--format=lines",
		"  accept-loss ", "  accept ", "--salvage ", "--rescue ", "-v, --version", "    --version",
		"(default 825)", "(default 365)", "--stay  ", "--stay DURATION  ")
	require.ElementsMatch(t, []string{
		"[metadata accept-loss] is gone",
		"[export] --salvage is gone",
		"[] --version was {Shorthand:v Default: TakesValue:false}, and is {Shorthand: Default: TakesValue:false}",
		"[certs] --days was {Shorthand: Default:825 TakesValue:true}, and is {Shorthand: Default:365 TakesValue:true}",
		"[demo] --stay was {Shorthand: Default: TakesValue:false}, and is {Shorthand: Default: TakesValue:true}",
		"[import] --format no longer takes lines",
		"[export] --format no longer takes lines",
	}, flagBreaks(t, today, changed))
}
