package route

import (
	"context"
	"errors"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const (
	// freeFetch is how many bytes of values a read may bring from other masters without asking
	// the pipeline's FetchGate. The limit on calls to each peer bounds the sum of such reads.
	freeFetch = 1 << 20
	// fetchGrowth is the factor by which a read raises its estimate when the values do not fit.
	fetchGrowth = 4
)

// fetch returns what a read gives for each of its IDs. A master does not say how large the values
// are, only that they exceed the room in the request. So a read with a gate asks for more and more.
func (p *Pipeline) fetch(ctx context.Context, op operation) ([][]byte, error) {
	limit := chunklog.MaxBatchSize
	if p.FetchLimit > 0 && len(op.ids) > 1 {
		limit = min(p.FetchLimit, limit)
	}
	if p.FetchGate == nil {
		return p.fetchWithin(ctx, op, limit)
	}
	for room := min(freeFetch, limit); ; {
		values, err := p.fetchWithin(ctx, op, room)
		if room == limit || !errors.Is(err, core.ErrTooLarge) {
			return values, err
		}
		room = int(min(int64(room)*fetchGrowth, int64(limit)))
		if err := p.FetchGate(ctx, room); err != nil {
			return nil, err
		}
	}
}

// fetchWithin fails with [core.ErrTooLarge] if the values have more than about room bytes.
func (p *Pipeline) fetchWithin(ctx context.Context, op operation, room int) ([][]byte, error) {
	if room < chunklog.MaxBatchSize {
		op.count = (room + roomUnit - 1) / roomUnit
	}
	values, left := make([][]byte, len(op.ids)), op.room()
	_, err := p.scatter(ctx, op, func(places []int, r result) error {
		for i, place := range places {
			values[place] = r.values[i]
			left -= len(r.values[i])
			if left < 0 {
				return errTooLarge
			}
		}
		return nil
	})
	return values, err
}
