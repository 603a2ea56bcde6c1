package bench

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestQuantileIsOfTimeAndNeverTooLow(t *testing.T) {
	var h histogram
	for range 900 {
		h.add(0.5, time.Millisecond)
	}
	h.add(0.7004, 60*time.Millisecond)
	h.add(0.8004, 40*time.Millisecond)
	require.Equal(t, 0.701, h.quantile(0.95))
	require.Equal(t, 0.8004, h.quantile(1), "rounding stops at the peak")

	h.add(7, time.Second)
	require.Equal(t, 7.0, h.quantile(0.95))
}
