package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOneSignalEndsAStartThatHangsInTheKernel(t *testing.T) {
	t.Parallel()
	// A read from a pipe that nobody writes to ignores every context, as a read from a disk that hangs does.
	dir := t.TempDir()
	record := filepath.Join(dir, "device_kind")
	require.NoError(t, syscall.Mkfifo(record, 0o600))
	p := serveCommand(t, dir, small()...).start(t)
	pipe, err := os.OpenFile(record, os.O_WRONLY, 0) // It returns once the node has opened the other end.
	require.NoError(t, err)
	defer func() { require.NoError(t, pipe.Close()) }()

	require.NoError(t, p.Process.Signal(syscall.SIGTERM))
	stderr := p.exits(t, 1).stderr.String()
	require.Contains(t, stderr, `msg="the node is slow to start" waiting_to="read the data directory `)
	require.Regexp(t, `ramkeep: told to stop while starting, .* waiting to read the data directory .*frozen`, stderr)
}
