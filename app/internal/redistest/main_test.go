//go:build linux

package redistest

import (
	"bytes"
	"context"
	"flag"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app"
)

const (
	// asRamkeep, set in the environment, turns the test binary into ramkeep.
	asRamkeep = "RAMKEEP_TEST_RUN_MAIN"
	// patience bounds a wait that ends within seconds unless there is a bug.
	patience = 90 * time.Second
	pause    = 20 * time.Millisecond
	// testsAtOnce is above the number of cores, since the tests mostly wait.
	testsAtOnce = "4"
)

func TestMain(m *testing.M) {
	if os.Getenv(asRamkeep) != "" {
		app.Main()
	}
	_ = flag.Set("test.parallel", testsAtOnce) // The command line is parsed later, and wins.
	os.Exit(m.Run())
}

// need skips the test unless a command works, or fails it if all tests must run.
func need(t *testing.T, what string, command ...string) {
	t.Helper()
	output, err := tool(t.Context(), command...).CombinedOutput()
	switch {
	case err == nil:
	case os.Getenv("RAMKEEP_TEST_ALL") == "1":
		t.Fatalf("needs %s, which .ci/run installs: %v\n%s", what, err, output)
	default:
		t.Skipf("needs %s, which .ci/run installs: %v", what, err)
	}
}

// tool keeps the user's settings for Redis clients away from a command.
func tool(ctx context.Context, command ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cache, _ := os.UserCacheDir() // Without one, ioredis counts as missing.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "NODE_PATH=" + cache + "/ramkeep/node/node_modules"}
	return cmd
}

// run returns the output of a command, which must succeed without a complaint.
func run(t *testing.T, input string, command ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var complaints bytes.Buffer
	cmd := tool(ctx, command...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaints
	output, err := cmd.Output()
	require.NoError(t, err, "%s\n%s%s", command, output, &complaints)
	require.Empty(t, complaints.String(), command)
	return string(output)
}

// await tries until there is no error.
func await(t *testing.T, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(pause) {
		err := try()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func numberFromEnv(t *testing.T, name string, otherwise uint64) uint64 {
	t.Helper()
	text := os.Getenv(name)
	if text == "" {
		return otherwise
	}
	n, err := strconv.ParseUint(text, 10, 64)
	require.NoError(t, err, name)
	return n
}
