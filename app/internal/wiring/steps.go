package wiring

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core/logqueue"
)

// A step is first logged when it has taken slowStep. The pause between its lines then doubles, up to longestStepPause.
const (
	slowStep         = 5 * time.Second
	longestStepPause = time.Minute
)

// The advice for steps that take long.
const (
	checkDisk    = "check that no disk or file system of the node is frozen, failing, unreachable or overloaded"
	checkFiles   = "check that each file's file system answers, and that none is a pipe that nobody writes to"
	checkProgram = "look at the plug-ins and fx options of this program; " + checkStacks
	checkAddress = "if it has a host name, check that the name server answers"
	checkCluster = `see the last line that says "not serving yet"; without one, zones are being recovered: if the ` +
		"disks are idle, " + checkDisk
	checkStacks = "SIGQUIT ends the process, and prints where each goroutine waits"
	stopAdvice  = "if you kill the process instead, the next start recovers as after a crash"
)

// steps logs what a start or a stop waits for, once that takes long. One step is under way at a time.
type steps struct {
	mu sync.Mutex
	// logger never blocks. It is nil until the inputs are known.
	logger   *slog.Logger
	stopping bool
	// current is nil while the node runs.
	current *step
}

// step is a part of a node's start or stop that may have to wait for something outside the process.
type step struct {
	// doing completes the words "waiting to".
	doing, advice string

	since  time.Time
	timer  *time.Timer
	logged bool
}

func (s *steps) logTo(logger *slog.Logger) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logger = logger
}

// flushLog waits, for a limited time, until the queued log lines are written.
func (s *steps) flushLog() {
	s.mu.Lock()
	logger := s.logger
	s.mu.Unlock()
	if logger != nil {
		_, flush := logqueue.Wrap(logger)
		flush()
	}
}

// begin ends the step that is under way, and begins the next.
func (s *steps) begin(doing, advice string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endLocked()
	next := &step{doing: doing, advice: advice, since: time.Now()}
	next.timer = time.AfterFunc(slowStep, func() { s.logSlow(next) })
	s.current = next
}

// beginProgram covers the time between the node's own steps, in which fx runs what the program has added.
func (s *steps) beginProgram() {
	s.begin("run the program's own options and start hooks", checkProgram)
}

// beginStop is begin for a step of the stop.
func (s *steps) beginStop(doing, advice string) {
	s.mu.Lock()
	s.stopping = true
	s.mu.Unlock()
	s.begin(doing, advice)
}

func (s *steps) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endLocked()
}

func (s *steps) endLocked() {
	if ended := s.current; ended != nil {
		ended.timer.Stop()
		if ended.logged {
			s.logger.Info("the wait is over", "waiting_to", ended.doing, "waited", ended.waited())
		}
	}
	s.current = nil
}

func (s *steps) logSlow(slow *step) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != slow {
		return
	}
	slow.timer.Reset(min(time.Since(slow.since), longestStepPause))
	if s.logger == nil {
		return
	}
	message, advice := "the node is slow to start", slow.advice
	if s.stopping {
		message, advice = "the node is slow to stop", advice+"; "+stopAdvice
	}
	slow.logged = true
	s.logger.Warn(message, "waiting_to", slow.doing, "waited", slow.waited(), "advice", advice)
}

func (t *step) waited() time.Duration { return time.Since(t.since).Round(time.Second) }

// abandon returns the error for a start that is given up in the step that is under way.
func (s *steps) abandon() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	const problem = "told to stop while starting, and gave up"
	if s.current == nil {
		return fmt.Errorf("%s after %v", problem, abandonAfter)
	}
	stuck := s.current
	stuck.timer.Stop()
	return fmt.Errorf("%s after %v of waiting to %s: %s", problem, stuck.waited(), stuck.doing, stuck.advice)
}
