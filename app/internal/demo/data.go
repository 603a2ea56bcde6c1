package demo

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/core"
)

const (
	batchBytes = 256 << 10
	// callers keep the cluster busy while each waits for its batch.
	callers    = 8
	churnPause = 50 * time.Millisecond
)

// data is the demo's chunks. A value follows from its index, so only the IDs are kept.
type data struct {
	size int
	ids  []core.ChunkID
	// done counts the chunks of the running step.
	done atomic.Int64
}

func (d *data) load(ctx context.Context, c *client.Client, chunks int) error {
	d.ids = make([]core.ChunkID, chunks)
	return d.inBatches(ctx, func(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
		created, err := c.Create(ctx, values...)
		if err != nil {
			return fmt.Errorf("load the chunks: %w", err)
		}
		copy(ids, created)
		return nil
	})
}

func (d *data) verify(ctx context.Context, c *client.Client) error {
	return d.inBatches(ctx, func(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
		got, err := c.Get(ctx, ids...)
		if err != nil {
			return fmt.Errorf("read the chunks back: %w", err)
		}
		for i, value := range got {
			if value == nil || !bytes.Equal(value, values[i]) {
				return fmt.Errorf("chunk %v is missing or has changed, which is a bug in ramkeep: please report it", ids[i])
			}
		}
		return nil
	})
}

// churn writes random batches again until the context ends, slowly enough to watch.
func (d *data) churn(ctx context.Context, c *client.Client) error {
	for step := d.batchSize(); ; time.Sleep(churnPause) {
		first := rand.N(len(d.ids)) / step * step
		ids := d.ids[first:min(first+step, len(d.ids))]
		// The user may have deleted some.
		if err := c.Put(ctx, ids, d.values(first, len(ids))); err != nil && !errors.Is(err, core.ErrNotFound) {
			return fmt.Errorf("update the chunks: %w", err)
		}
	}
}

func (d *data) batchSize() int { return max(1, batchBytes/(d.size+16)) }

// inBatches calls work for each part of the IDs, with the values that belong to it.
func (d *data) inBatches(parent context.Context, work func(context.Context, []core.ChunkID, [][]byte) error) error {
	group, ctx := errgroup.WithContext(parent)
	group.SetLimit(callers)
	step := d.batchSize()
	for first := 0; first < len(d.ids) && ctx.Err() == nil; first += step {
		group.Go(func() error {
			ids := d.ids[first:min(first+step, len(d.ids))]
			defer d.done.Add(int64(len(ids)))
			return work(ctx, ids, d.values(first, len(ids)))
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return parent.Err()
}

// values returns the random bytes of the batch that starts at an index.
func (d *data) values(first, count int) [][]byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], uint64(first))
	all, values := make([]byte, count*d.size), make([][]byte, count)
	_, _ = rand.NewChaCha8(seed).Read(all) // It never fails.
	for i := range values {
		values[i] = all[i*d.size : (i+1)*d.size]
	}
	return values
}
