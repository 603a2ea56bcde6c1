package server

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyAPipelineThatStallsIsCutOff(t *testing.T) {
	const quick = 10 * time.Millisecond
	steadily := func(total time.Duration) []time.Duration {
		return slices.Repeat([]time.Duration{quick}, int(total/quick))
	}
	for name, c := range map[string]struct {
		size   int
		steps  []time.Duration
		cutOff bool
	}{
		"a long load":                      {1, steadily(time.Minute), false},
		"a failover in a long load":        {1, append(steadily(time.Minute), 4*time.Second, quick), false},
		"a hang in a long load":            {1, append(steadily(time.Minute), 4500*time.Millisecond), true},
		"a hiccup near the timeout":        {1, append(steadily(4*time.Second), time.Second/2, quick), false},
		"a stall near the timeout":         {1, append(steadily(3500*time.Millisecond), 1100*time.Millisecond), true},
		"a failover, and then a long load": {1, append([]time.Duration{4 * time.Second}, steadily(time.Minute)...), false},
		"two stalls":                       {1, []time.Duration{3 * time.Second, quick, 1500 * time.Millisecond}, true},
		"a large value stalls":             {64 << 20, []time.Duration{4500 * time.Millisecond}, true},
		"a huge value":                     {80 << 20, []time.Duration{9 * time.Second}, false},
		"a huge value stalls":              {80 << 20, []time.Duration{10 * time.Second}, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &session{policy: retryPolicy{timeout: defaultTimeout}, canceler: newCanceler(t.Context(), nil, 0)}
				s.arrived, s.steppedAt = time.Now(), time.Now()
				s.allowForSize([][]byte{make([]byte, c.size)})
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
