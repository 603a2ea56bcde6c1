package cli

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

const (
	exitSuccess = 0
	exitFailure = 1
	exitUsage   = 2 // a wrong command line or config
)

// usageError is a mistake on the command line.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// usageErrorf returns an error that ends the process with exitUsage and points
// to the command's help.
func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// report prints the outcome of cmd, if it failed, and returns the exit status.
func report(stderr io.Writer, cmd *cobra.Command, err error) int {
	if err == nil {
		return exitSuccess
	}
	status, message := exitFailure, oneLine(err.Error())
	switch {
	case errors.As(err, new(usageError)):
		status = exitUsage
		if strings.Contains(message, "://") { // The message may repeat an argument, such as a setting without --set.
			message = config.HidePassword(message)
		}
		message += fmt.Sprintf(" (see '%s --help')", cmd.CommandPath())
	case errors.As(err, new(*config.Error)):
		status = exitUsage
	}
	fmt.Fprintln(stderr, "ramkeep:", message)
	return status
}

// oneLine joins the lines of a message, and escapes the control characters
// that a file name or a server's reply could use to drive the terminal.
func oneLine(message string) string {
	var out strings.Builder
	for line := range strings.Lines(message) {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if joined := out.String(); strings.HasSuffix(joined, "?") {
			out.WriteString(" ")
		} else if joined != "" {
			out.WriteString("; ")
		}
		for _, r := range line {
			if unicode.IsControl(r) {
				out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
			} else {
				out.WriteRune(r)
			}
		}
	}
	return out.String()
}
