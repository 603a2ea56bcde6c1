package suite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
)

// Check is what a check's body has in place of a [testing.T], which must not be
// used by a goroutine that outlives its test. It keeps only the first failure,
// since later ones tend to follow from it. It is safe for concurrent use.
type Check struct {
	ctx context.Context

	mu            sync.Mutex
	failure, skip string
	cleanups      []func()
}

// Context ends with the subtest.
func (c *Check) Context() context.Context { return c.ctx }

// Failf fails the check, and ends the calling goroutine.
func (c *Check) Failf(format string, args ...any) {
	c.record(&c.failure, fmt.Sprintf(format, args...))
	runtime.Goexit()
}

// Skipf says why the check cannot run, and ends the calling goroutine.
func (c *Check) Skipf(format string, args ...any) {
	c.record(&c.skip, "not checked: "+fmt.Sprintf(format, args...))
	runtime.Goexit()
}

// Must fails the check if the call that the format describes has failed.
func (c *Check) Must(err error, format string, args ...any) {
	if err != nil {
		c.Failf("%s failed: %v", fmt.Sprintf(format, args...), err)
	}
}

// MustFail fails the check unless a call's error wraps want, whose name in Go is
// wantName.
func (c *Check) MustFail(err, want error, wantName, call string) {
	switch {
	case err == nil:
		c.Failf("%s succeeded: it must fail with %s", call, wantName)
	case !errors.Is(err, want):
		c.Failf("%s failed with %q: the error must wrap %s, so that errors.Is finds it", call, err, wantName)
	}
}

// Cleanup has f called after the body, however that ends; the last added first.
func (c *Check) Cleanup(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cleanups = append(c.cleanups, f)
}

// Together runs tasks at the same time and waits for all. If one fails, it ends
// the calling goroutine too.
func (c *Check) Together(tasks ...func()) {
	var wg sync.WaitGroup
	for _, task := range tasks {
		wg.Go(func() { c.guard(task) })
	}
	wg.Wait()
	if failure, skip := c.outcome(); failure != "" || skip != "" {
		runtime.Goexit()
	}
}

// Aside runs f on a goroutine of its own and waits for it. The caller goes on
// even if f fails.
func (c *Check) Aside(f func()) {
	var wg sync.WaitGroup
	wg.Go(func() { c.guard(f) })
	wg.Wait()
}

// run returns once the body and its cleanups have ended, in whatever way.
func (c *Check) run(body func(*Check)) {
	c.Aside(func() { body(c) })
	for _, cleanup := range slices.Backward(c.cleanups) {
		c.Aside(cleanup)
	}
}

func (c *Check) guard(f func()) {
	defer func() {
		if cause := recover(); cause != nil {
			c.record(&c.failure, fmt.Sprintf("a call panicked: %v\n\n%s", cause, debug.Stack()))
		}
	}()
	f()
}

func (c *Check) record(first *string, message string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	*first = cmp.Or(*first, message)
}

func (c *Check) outcome() (failure, skip string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.failure, c.skip
}
