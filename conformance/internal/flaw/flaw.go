// Package flaw tests the conformance suites: it shows that a suite fails an
// implementation that is broken on purpose, and says why.
//
// A test cannot fail and then pass, so the suite runs in a child process, where
// its output is just what a plug-in's author would see.
package flaw

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
)

// childEnv is set in the child process.
const childEnv = "RAMKEEP_TEST_FLAWED"

// Report is what a suite should make of an implementation.
type Report struct {
	// Check is a regular expression for the subtests to run.
	Check string
	// Says is a regular expression that the output must match.
	Says string
	// Hangs shortens the suite's patience.
	Hangs bool
	// Passes is for what is no flaw, such as a check that must be skipped.
	Passes bool
}

// Expect calls run, which should run a suite on t, and checks its report.
func Expect(t *testing.T, want Report, run func()) {
	t.Helper()
	if os.Getenv(childEnv) != "" {
		run()
		return
	}
	t.Parallel()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	only := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$/(" + want.Check + ")"
	child := exec.CommandContext(t.Context(), self, "-test.run="+only, "-test.v", "-test.timeout=60s")
	// The race detector would sleep for a second before each exit.
	child.Env = append(os.Environ(), childEnv+"=1", "GORACE=atexit_sleep_ms=0")
	if want.Hangs {
		child.Env = append(child.Env, suite.PatienceEnv+"=500ms")
	}
	output, err := child.CombinedOutput()
	exit, failed := errors.AsType[*exec.ExitError](err)
	switch {
	case err != nil && (!failed || exit.ExitCode() != 1):
		t.Fatalf("the suite did not get to its end: %v\n%s", err, output)
	case failed == want.Passes:
		t.Fatalf("the suite passed: %t, want %t\n%s", !failed, want.Passes, output)
	case !regexp.MustCompile(want.Says).Match(output):
		t.Fatalf("the suite does not say %#q:\n%s", want.Says, output)
	}
}
