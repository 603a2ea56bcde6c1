package server

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyAPipelineThatStallsOrAccumulatesIsCutOff(t *testing.T) {
	const quick = 10 * time.Millisecond
	steadily := func(total time.Duration) []time.Duration {
		return slices.Repeat([]time.Duration{quick}, int(total/quick))
	}
	for name, c := range map[string]struct {
		command string
		size    int
		steps   []time.Duration
		cutOff  bool
	}{
		"a long load":             {"set", 1, steadily(time.Minute), false},
		"a hiccup in a long load": {"set", 1, append(steadily(time.Minute), time.Second/2, quick), false},
		"a stall in a long load":  {"set", 1, append(steadily(time.Minute), 1100*time.Millisecond, quick), true},
		"a failover and work":     {"set", 1, append([]time.Duration{4 * time.Second}, steadily(time.Minute)...), false},
		"two stalls":              {"set", 1, []time.Duration{3 * time.Second, quick, 1500 * time.Millisecond}, true},
		"counters in time":        {"incr", 1, steadily(4 * time.Second), false},
		"counters for too long":   {"incr", 1, steadily(4500 * time.Millisecond), true},
		"a huge value":            {"set", 64 << 20, []time.Duration{8 * time.Second}, false},
		"a huge value stalls":     {"set", 64 << 20, []time.Duration{9 * time.Second}, true},
		"a huge append":           {"append", 64 << 20, []time.Duration{5 * time.Second}, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &session{policy: retryPolicy{timeout: defaultTimeout}, canceler: newCanceler(t.Context(), nil, 0)}
				s.arrived, s.steppedAt = time.Now(), time.Now()
				s.noteWrite(findCommand([]byte(c.command)), [][]byte{make([]byte, c.size)})
				for _, step := range c.steps {
					time.Sleep(step)
					s.creditProgress()
					s.setDeadline()
				}
				require.Equal(t, c.cutOff, s.canceler.ended() != nil)
			})
		})
	}
}
