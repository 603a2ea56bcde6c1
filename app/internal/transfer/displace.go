package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidwall/btree"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// idSet keeps IDs as ranges, since new ones mostly follow each other. The zero value is empty.
type idSet struct {
	firstByLast btree.Map[core.ChunkID, core.ChunkID]
}

func (s *idSet) add(ids []core.ChunkID) {
	for len(ids) > 0 {
		run := 1
		for run < len(ids) && ids[run] == ids[run-1]+1 {
			run++
		}
		first, joins := s.firstByLast.Delete(ids[0] - 1)
		if !joins {
			first = ids[0]
		}
		s.firstByLast.Set(ids[run-1], first)
		ids = ids[run:]
	}
}

// remove reports whether the set had the ID.
func (s *idSet) remove(id core.ChunkID) (had bool) {
	var r core.Range
	s.firstByLast.Ascend(id, func(last, first core.ChunkID) bool {
		r, had = core.Range{First: first, Last: last}, first <= id
		return false
	})
	if !had {
		return false
	}
	s.firstByLast.Delete(r.Last)
	if r.First < id {
		s.firstByLast.Set(id-1, r.First)
	}
	if id < r.Last {
		s.firstByLast.Set(r.Last, id+1)
	}
	return true
}

// makeWay copies to new IDs the chunks that this import has created under IDs which a batch
// asks for. Each is durable in one place or the other all the while.
func (im *importer) makeWay(ctx context.Context, b *batch) error {
	var inTheWay []core.ChunkID
	for i := 0; i < len(b.ids) && im.created.firstByLast.Len() > 0; i++ {
		if im.created.remove(b.ids[i]) {
			inTheWay = append(inTheWay, b.ids[i])
		}
	}
	if len(inTheWay) == 0 {
		return nil
	}
	slices.Sort(inTheWay)
	if err := im.confirmAll(ctx); err != nil {
		return err
	}
	// The batch's other IDs are taken first, or the copies could get those.
	rest, err := b.without(inTheWay)
	if err != nil {
		return err
	}
	rest.lastLine, im.sentLine = im.durableLine, b.lastLine
	if err := im.complete(ctx, rest); err != nil {
		return err
	}
	im.tally.Displaced.Store(true)
	if err := im.copyChunks(ctx, inTheWay); err != nil {
		return fmt.Errorf(`%w; up to %s of earlier lines without an "id" may be stored twice`, err, Chunks(int64(len(inTheWay))))
	}
	return nil
}

// without returns a batch's restores but for those of some IDs, which are sorted.
func (b *batch) without(ids []core.ChunkID) (*batch, error) {
	rest, pairs := new(batch), resp.NewReplyReader(bytes.NewReader(b.restores.Bytes()))
	for range b.ids {
		id, idErr := pairs.ID()
		value, _, err := pairs.Bulk()
		if err := errors.Join(idErr, err); err != nil {
			return nil, err
		}
		if _, found := slices.BinarySearch(ids, id); !found {
			rest.restore(id, value)
		}
	}
	return rest, nil
}

func (im *importer) copyChunks(ctx context.Context, ids []core.ChunkID) error {
	for most := 1; len(ids) > 0; {
		part := ids[:min(most, len(ids))]
		copies, err := im.fetch(part)
		switch {
		case code(err) == "TOOLARGE" && len(part) > 1:
			most, err = 1, nil
		case err != nil:
			err = im.node.mend(ctx, err)
		default:
			if ids = ids[len(part):]; copies.values.Len() < batchBytes {
				most = 2 * len(part)
			}
			err = im.complete(ctx, copies)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fetch returns a batch that creates chunks with the values of others.
func (im *importer) fetch(ids []core.ChunkID) (*batch, error) {
	im.node.Begin("CHUNK.GET", len(ids))
	im.node.Request.IDs(ids)
	if err := im.node.Send(); err != nil {
		return nil, err
	}
	if err := im.node.Replies.ArrayOf(len(ids)); err != nil {
		return nil, err
	}
	copies := &batch{format: JSONL, extent: extent{lastLine: im.durableLine}}
	for range ids {
		value, found, err := im.node.Replies.Bulk()
		if err != nil {
			return nil, err
		}
		if found { // else another client has deleted it
			copies.create(value)
		}
	}
	return copies, nil
}
