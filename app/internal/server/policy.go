package server

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// A client that resends after a timeout is answered before that timeout. These margins count back from it.
const (
	// commandMargin is when commands that have not been applied are refused.
	commandMargin = 750 * time.Millisecond
	// diskMargin is when replies stop waiting for the disks.
	diskMargin = 500 * time.Millisecond
	// replyMargin is when a retryable error stops waiting for the rest of its pipeline.
	replyMargin = 300 * time.Millisecond
)

// The default read timeouts of go-redis before 9.22, and of later ones and redis-py 8.
const (
	oldDefaultTimeout = 3 * time.Second
	defaultTimeout    = 5 * time.Second
)

// resending is what a client sends again of its own accord. docs/protocol.md has each library's rules.
type resending int

const (
	// resendsUnknown is assumed of a client that does not say what it is. Like old versions of go-redis, it
	// may resend a whole pipeline if the first reply is TRYAGAIN, or any is LOADING.
	resendsUnknown resending = iota
	// resendsRefused is a client that resends only commands which were refused or not answered.
	resendsRefused
	// resendsPipelines is a client that resends a whole pipeline after such a reply, after a timeout, and
	// if the connection ends before the last reply.
	resendsPipelines
)

// retryPolicy is how a client reacts to errors and to silence.
type retryPolicy struct {
	resending resending
	// timeout is how long it waits for a reply before it resends, or 0 if it never does.
	timeout time.Duration
	// neverHalfCloses says that the end of its requests means that it has left.
	neverHalfCloses bool
}

// policyOf returns the policy of the library that a client has named. configured is clients.read_timeout, or 0.
func policyOf(c clientRecord, configured time.Duration) retryPolicy {
	policy := retryPolicy{resending: resendsPipelines, neverHalfCloses: true}
	library, _, _ := strings.Cut(c.library, "(") // Frameworks add their names in parentheses.
	switch {
	case library == "go-redis" && isAtLeast(c.libraryVersion, 9, 22),
		library == "redis-py" && isAtLeast(c.libraryVersion, 8, 0):
		policy.timeout = defaultTimeout
	case library == "go-redis":
		policy.timeout = oldDefaultTimeout
	case library == "redis-py":
	case library == "ioredis", library == "node-redis", library == "" && c.ownTool:
		return retryPolicy{resending: resendsRefused}
	default:
		policy = retryPolicy{}
	}
	policy.timeout = cmp.Or(configured, policy.timeout)
	return policy
}

func isAtLeast(version string, major, minor int) bool {
	var gotMajor, gotMinor int
	_, _ = fmt.Sscanf(version, "%d.%d", &gotMajor, &gotMinor) // What cannot be read counts as 0.
	return gotMajor > major || gotMajor == major && gotMinor >= minor
}

// learn changes what is known of the client.
func (s *session) learn(edit func(*clientRecord)) {
	s.clients.change(s.id, edit)
	s.choosePolicy()
}

func (s *session) choosePolicy() {
	s.policy = policyOf(s.clients.get(s.id), s.limits.readTimeout)
	if s.policy.timeout == 0 {
		s.arrived = time.Time{}
	} else if s.arrived.IsZero() {
		s.arrived = time.Now()
	}
	s.setDeadline()
}
