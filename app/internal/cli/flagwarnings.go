package cli

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// octal matches a number that the flag parser reads in base 8, and that means something else in base 10.
var octal = regexp.MustCompile(`^0+[1-7][0-7]+$`)

// warnOfFlags tells of flags that are valid, but probably not read as they were meant. The command line is the
// whole one, which cobra has parsed without an error.
func warnOfFlags(cmd *cobra.Command, commandLine []string) {
	var warnings []string
	warn := func(flag *pflag.Flag, format string, args ...any) {
		if warning := "--" + flag.Name + " " + fmt.Sprintf(format, args...); !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	// The flags keep only their last value, and not as it was typed. This second pass sets none of them.
	again, earlier := pflag.NewFlagSet("", pflag.ContinueOnError), map[string]string{}
	again.AddFlagSet(cmd.Flags())
	_ = again.ParseAll(commandLine, func(flag *pflag.Flag, text string) error {
		_, repeatable := flag.Value.(pflag.SliceValue)
		if before, given := earlier[flag.Name]; given && before != text && !repeatable {
			warn(flag, "is given more than once, and only the last one counts")
		}
		earlier[flag.Name] = text
		kind := strings.TrimPrefix(flag.Value.Type(), "u")
		if number, err := strconv.ParseUint(text, 8, 64); err == nil && strings.HasPrefix(kind, "int") &&
			octal.MatchString(text) {
			warn(flag, "%s is read as an octal number, which is %d: leave out the leading zero", text, number)
		}
		if text == "" && strings.HasSuffix(flag.Name, "-file") {
			warn(flag, "is empty, and so counts as not given")
		}
		return nil
	})
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
}
