// Package suite runs the checks of a conformance suite so that nothing the
// implementation does, a panic or a call that never returns included, keeps its
// author from getting a report.
package suite

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
)

// PatienceEnv names the variable that sets how long one check may take.
const PatienceEnv = "RAMKEEP_TEST_PATIENCE"

const defaultPatience = 30 * time.Second

// Suite is a series of subtests on one implementation.
type Suite struct {
	t        *testing.T
	patience time.Duration
	hung     string // The check that did not end.
}

// New returns a suite whose checks are subtests of t.
func New(t *testing.T) *Suite {
	t.Helper()
	s := &Suite{t: t, patience: defaultPatience}
	if text := os.Getenv(PatienceEnv); text != "" {
		var err error
		if s.patience, err = time.ParseDuration(text); err != nil || s.patience <= 0 {
			t.Fatalf("%s is %q: want a positive duration, such as 5m", PatienceEnv, text)
		}
	}
	return s
}

// Run runs a check as a subtest. prepare runs on the subtest's goroutine, where
// a harness may fail or skip. The body that it returns runs on another, so that
// it can be given up.
func (s *Suite) Run(name string, prepare func(*testing.T) (body func(*Check))) {
	s.t.Helper()
	s.t.Run(name, func(t *testing.T) {
		if s.hung != "" {
			t.Skipf("not run, because %s hangs", s.hung)
		}
		body := prepare(t)
		c := &Check{ctx: t.Context()}
		done := make(chan struct{})
		go func() {
			defer close(done)
			c.run(body)
		}()
		select {
		case <-done:
		case <-time.After(s.patience):
			s.hung = name
			defer t.Errorf("a call has not returned after %v (if it is only slow, set %s to more):\n\n%s",
				s.patience, PatienceEnv, stuckCalls())
		}
		switch failure, skip := c.outcome(); {
		case failure != "":
			t.Error(failure)
		case skip != "" && s.hung == "":
			t.Skip(skip)
		}
	})
}

// stuckCalls returns the stacks of the goroutines that run a check's code.
func stuckCalls() string {
	dump := make([]byte, 1<<20)
	var stuck strings.Builder
	for stack := range strings.SplitSeq(string(dump[:runtime.Stack(dump, true)]), "\n\n") {
		if strings.Contains(stack, "suite.(*Check).guard") {
			fmt.Fprintf(&stuck, "%s\n\n", stack)
		}
	}
	return stuck.String()
}

// Scaled picks a size or count. The race detector makes a check many times slower
// and needs only overlapping calls, so under it the suites do less of everything.
func Scaled(full, underRace int) int {
	if race {
		return underRace
	}
	return full
}
