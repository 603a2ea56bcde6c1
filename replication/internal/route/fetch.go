package route

import (
	"context"
	"errors"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const (
	// shortFetch is how many bytes of values a read asks other masters for at first. Hundreds of such reads may
	// run at once.
	shortFetch = 64 << 10
	// freeFetch is how many bytes of values a read may bring without asking the pipeline's FetchGate. Each peer
	// gets only a few reads between the two sizes at once, which bounds their sum.
	freeFetch = 1 << 20
	// longFetchMemory is how many reads of a pipeline start at freeFetch after one has exceeded shortFetch. That
	// spares a client of long values a round trip for each.
	longFetchMemory = 16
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
	room := shortFetch
	if p.longFetches > 0 {
		p.longFetches--
		room = freeFetch
	}
	for room = min(room, limit); ; {
		op.longReply = shortFetch < room && room <= freeFetch
		values, err := p.fetchWithin(ctx, op, room)
		if room == limit || !errors.Is(err, core.ErrTooLarge) {
			return values, err
		}
		if room < freeFetch {
			room = min(freeFetch, limit)
			continue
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
	if op.room()-left > shortFetch {
		p.longFetches = longFetchMemory
	}
	return values, err
}
