package main

import (
	"bytes"
	"errors"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/cli"
	"github.com/ramkeep/ramkeep/app/internal/released"
)

// as makes a process that has not started yet run the binary of a release.
func (p *process) as(t *testing.T, release released.Release) *process {
	t.Helper()
	p.Path = release.Binary(t)
	return p
}

// program runs a command that ends by itself. It returns the standard output, or after a failure the message.
type program func(args ...string) (text string, ok bool)

// must returns the output of a command that has to succeed.
func (p program) must(t *testing.T, args ...string) string {
	t.Helper()
	text, ok := p(args...)
	require.True(t, ok, "%q: %s", args, text)
	return text
}

// todaysProgram runs in this process, which is quick enough for thousands of commands.
func todaysProgram(t *testing.T) program {
	return func(args ...string) (string, bool) {
		var stdout, stderr bytes.Buffer
		status := cli.Run(t.Context(), args, cli.Streams{In: strings.NewReader(""), Out: &stdout, Err: &stderr})
		if status != 0 {
			return stderr.String(), false
		}
		return stdout.String(), true
	}
}

func releasedProgram(t *testing.T, release released.Release) program {
	binary := release.Binary(t)
	return func(args ...string) (string, bool) {
		stdout, err := exec.CommandContext(t.Context(), binary, args...).Output()
		if failure, ok := errors.AsType[*exec.ExitError](err); ok {
			return string(failure.Stderr), false
		}
		require.NoError(t, err)
		return string(stdout), true
	}
}
