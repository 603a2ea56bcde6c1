package replication_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// dialCounter counts the connections that a node opens.
type dialCounter struct {
	core.Transport
	dials atomic.Int64
}

func (c *dialCounter) Dial(ctx context.Context, address string) (net.Conn, error) {
	c.dials.Add(1)
	return c.Transport.Dial(ctx, address)
}

func TestFewLongFetchesThatNoGateCountsRunAtOnce(t *testing.T) {
	const readers = 100
	var entry dialCounter
	count := func(i int, o *replication.Options) {
		if i == 0 {
			entry.Transport, o.Transport = o.Transport, &entry
		}
	}
	simulate(t, 1, 3, count, func(t *testing.T, c *cluster) {
		want := randomBytes(1, 900_000)
		ids, err := c.hosts[1].store().Create(t.Context(), want)
		require.NoError(t, err)
		fetch := func(p *replication.Pipeline) {
			assert.NoError(t, p.Visit(t.Context(), ids, func(value []byte, _ bool) error {
				assert.True(t, bytes.Equal(want, value))
				return nil
			}))
		}
		pipelines := make([]*replication.Pipeline, readers)
		for i := range pipelines {
			pipelines[i] = c.hosts[0].store().Pipeline()
			pipelines[i].SetFetchGate(func(context.Context, int) error { return errors.New("the gate was asked") })
			fetch(pipelines[i]) // The pipeline now expects long values.
		}

		before := entry.dials.Load()
		require.Positive(t, before)
		var reading sync.WaitGroup
		for _, p := range pipelines {
			reading.Go(func() { fetch(p) })
		}
		reading.Wait()
		require.LessOrEqual(t, entry.dials.Load()-before, int64(readers/4), "each running call has a connection")
	})
}
