package replication_test

import (
	"context"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
)

const (
	// lease is the default.
	lease = 2 * time.Second
	// longestCall bounds a call under any faults: it may wait out slow backups for a minute before it is applied,
	// and for another afterwards.
	longestCall = 2*time.Minute + 10*lease
	// noticeLimit is how long a cluster may look healthy while a write cannot be made.
	noticeLimit = 5 * lease
)

// rewrite puts chunks with the values that they have.
func (h *host) rewrite(chunks content, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(h.t.Context(), timeout)
	defer cancel()
	for id, value := range chunks {
		if err := h.store().Put(ctx, []core.ChunkID{id}, [][]byte{[]byte(value)}); err != nil {
			return err
		}
	}
	return nil
}

// requireHonestStatus checks that a cluster, whatever its faults, soon either takes writes or is not healthy.
func (c *cluster) requireHonestStatus(chunks content) {
	up := c.up()
	if len(up) == 0 {
		return
	}
	h := up[c.dice.intN(len(up))]
	for id, value := range chunks {
		for began := time.Now(); ; time.Sleep(lease / 8) {
			// A slow disk makes progress, and a write on it can take several of its calls.
			err := h.rewrite(content{id: value}, 3*noticeLimit)
			if err == nil {
				break
			}
			status, statusErr := h.node().Status(c.t.Context())
			require.NoError(c.t, statusErr)
			if !status.Healthy {
				return
			}
			require.Less(c.t, time.Since(began), noticeLimit, "%s says %+v, but a write ends with: %v", h.name(), status, err)
		}
	}
}

// requireProgress checks that every node of a cluster without faults is in order, and gets writes done at once.
func (c *cluster) requireProgress(chunks content) {
	time.Sleep(lease)
	c.heal()
	for _, h := range c.hosts {
		require.NoError(c.t, h.rewrite(chunks, lease), h.name())
		require.NoError(c.t, h.node().Health(), h.name())
		require.NoError(c.t, h.node().Err(), h.name())
	}
}

// forbidInternalStalls fails the test if a node ever waits for itself, as after a lost wake-up. The watchdog would
// otherwise hide such a fault, by handing the node's zones to others.
func (c *cluster) forbidInternalStalls(ctx context.Context) {
	for event.Sleep(ctx, lease/8, nil) == nil {
		for _, h := range c.hosts {
			if p := h.node(); p != nil {
				if err := p.Alive(); err != nil && h.node() == p {
					c.t.Errorf("%s waits for itself: %v", h.name(), err)
					return
				}
			}
		}
	}
}
