package client

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

const (
	// maxGet bounds the IDs in one request, and so how long it keeps writers waiting.
	maxGet = 1 << 16
	// maxFanOut bounds the masters that one call asks at a time.
	maxFanOut = 16
)

// Get returns each chunk's value. It is nil only for a missing chunk. It asks the masters
// side by side, so the values need not be of one instant.
func (c *Client) Get(ctx context.Context, ids ...core.ChunkID) ([][]byte, error) {
	return c.gather(ctx, lookup{ids: ids})
}

// lookup is the chunks of a read. If it has names, ids are their slots.
type lookup struct {
	ids   []core.ChunkID
	names [][]byte
}

// request returns that for the values at some places, and what it is routed by.
func (l lookup) request(places []int, values [][]byte) ([]core.ChunkID, request) {
	wanted := make([]core.ChunkID, len(places))
	for i, place := range places {
		wanted[i] = l.ids[place]
	}
	r := request{
		name: "CHUNK.GET", args: len(wanted),
		encode: func(w *resp.Writer) { w.IDs(wanted) },
		decode: func(r *resp.ReplyReader) error { return readValues(r, places, values) },
	}
	if l.names != nil {
		r.name, r.named, r.encode = "MGET", true, func(w *resp.Writer) {
			for _, place := range places {
				w.Bulk(l.names[place])
			}
		}
	}
	return wanted, r
}

func (c *Client) gather(ctx context.Context, l lookup) ([][]byte, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	values := make([][]byte, len(l.ids))
	var shares []share
	err := c.retry(ctx, func(try int) (err error) {
		shares, err = c.divide(ctx, c.space(l.names != nil), l.ids, try)
		return err
	})
	switch {
	case err != nil:
	case len(shares) == 1:
		err = c.fetch(ctx, l, shares[0].places, values)
	default:
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(maxFanOut)
		for _, s := range shares {
			group.Go(func() error { return c.fetch(ctx, l, s.places, values) })
		}
		err = group.Wait()
	}
	if err != nil {
		return nil, err
	}
	return values, nil
}

// fetch fills in the values at some places, in as many requests as their size takes.
func (c *Client) fetch(ctx context.Context, l lookup, places []int, values [][]byte) error {
	for most := maxGet; len(places) > 0; {
		part := places[:min(most, len(places))]
		wanted, r := l.request(part, values)
		switch err := c.persist(ctx, wanted, r); {
		case errors.Is(err, core.ErrTooLarge) && len(part) > 1:
			most = len(part) / 2
		case err != nil:
			return err
		default:
			places = places[len(part):]
		}
	}
	return nil
}

func readValues(r *resp.ReplyReader, places []int, values [][]byte) error {
	if err := r.ArrayOf(len(places)); err != nil {
		return err
	}
	for _, place := range places {
		value, _, err := r.Bulk()
		if err != nil {
			return err
		}
		values[place] = slices.Clone(value) // Nil stays nil, and empty stays empty.
	}
	return nil
}
