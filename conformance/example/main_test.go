// The command is built without the race detector, so a run under it would only repeat this one.
//go:build !race

package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// program is the built command, in a directory with this module's config.toml.
type program struct {
	*testing.T
	dir string
}

func build(t *testing.T) program {
	t.Helper()
	p := program{t, t.TempDir()}
	output, err := exec.CommandContext(t.Context(), "go", "build", "-o", filepath.Join(p.dir, "ramkeep"), ".").CombinedOutput()
	require.NoError(t, err, "%s", output)
	config, err := os.ReadFile("config.toml")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(p.dir, "config.toml"), config, 0o600))
	return p
}

func (p program) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(p.Context(), 30*time.Second)
	p.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, filepath.Join(p.dir, "ramkeep"), args...)
	cmd.Dir = p.dir
	return cmd
}

// run runs a command that must end with the given status, and returns its
// standard output, or after a failure its standard error.
func (p program) run(status int, stdin string, args ...string) string {
	p.Helper()
	var stdout, stderr strings.Builder
	cmd := p.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	err := cmd.Run()
	require.Equal(p, status, cmd.ProcessState.ExitCode(), "%v: %s", err, &stderr)
	if status != 0 {
		return stderr.String()
	}
	return stdout.String()
}

const anyPort = "--set=node.address=127.0.0.1:0"

var serving = regexp.MustCompile(`msg=serving address=(\S+)`)

// whileServing starts a node, calls use, and ends the node with kill -9.
func (p program) whileServing(use func(address string), args ...string) {
	p.Helper()
	cmd := p.command(append([]string{"serve", anyPort}, args...)...)
	stderr, err := cmd.StderrPipe()
	require.NoError(p, err)
	require.NoError(p, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }() // Wait would only tell of the kill.

	var said []string
	for lines := bufio.NewScanner(stderr); lines.Scan(); said = append(said, lines.Text()) {
		if match := serving.FindStringSubmatch(lines.Text()); match != nil {
			use(match[1])
			return
		}
	}
	p.Fatalf("the node did not start:\n%s", strings.Join(said, "\n"))
}

func TestChunksSurviveAKillAndTheLossOfEitherDisk(t *testing.T) {
	p := build(t)
	require.Regexp(t, `\* mirror +copy_dir = "disk-b/ramkeep"`, p.run(0, "", "plugins"))
	require.Contains(t, p.run(2, "", "config", "check", "--set=device.mirror.copy_dir="), "device.mirror: copy_dir is not set")

	var lines strings.Builder
	for i := range 5000 {
		fmt.Fprintln(&lines, "chunk", i)
	}
	allAreThere := func(address string) {
		require.Equal(t, lines.String(), p.run(0, "", "export", "--format=lines", "--addr", address))
	}
	p.whileServing(func(address string) { p.run(0, lines.String(), "import", "-", "--format=lines", "--addr", address) })
	p.whileServing(allAreThere)

	require.NoError(t, os.RemoveAll(filepath.Join(p.dir, "disk-b")))
	p.whileServing(allAreThere)

	require.NoError(t, os.RemoveAll(filepath.Join(p.dir, "disk-a")))
	require.Contains(t, p.run(1, "", "serve", anyPort), "make the copy node.data_dir")
	p.whileServing(allAreThere, "--set=node.data_dir=disk-b/ramkeep", "--set=device.mirror.copy_dir=disk-c/ramkeep")
}
