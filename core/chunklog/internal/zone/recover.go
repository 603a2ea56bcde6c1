package zone

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// Visitor receives a chunk. The value is valid only during the call.
type Visitor func(id core.ChunkID, flags uint8, value []byte) error

// Recover calls visit once for each chunk, as of the zone's last durable
// checkpoint. Any goroutine may call it, while writes go on.
func (z *Zone) Recover(ctx context.Context, visit Visitor) error {
	defer z.endRecovery()
	if err := z.beginRecovery(ctx); err != nil {
		return wrap(z.ID, err)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(z.life, func() { cancel(context.Cause(z.life)) })()

	r := recovery{chains: map[core.ChunkID]*chain{}, visit: visit}
	if err := z.Versions.Load(&r.awaited); err != nil {
		return wrap(z.ID, err)
	}
	// Oldest first gives mostly ascending IDs, and few unfinished chains.
	segments := r.awaited.Segments
	slices.SortFunc(segments, func(a, b format.Segment) int { return cmp.Compare(a.Number, b.Number) })
	var memory secondary.Memory
	defer memory.Free()
	if err := z.Log.Read(ctx, &memory, segments, func(*format.Segment) func(*format.Entry) error { return r.take }); err != nil {
		return wrap(z.ID, err)
	}
	if missing := r.awaited.Latest.Live(); missing > 0 {
		return wrap(z.ID, z.Log.Damage(0, fmt.Sprintf("the latest entries of %d chunks are missing", missing)))
	}
	return nil
}

type recovery struct {
	// awaited has the latest version of each chunk that has not been visited.
	awaited versions.State
	chains  map[core.ChunkID]*chain
	visit   Visitor
}

// chain is a chained chunk of which some parts have been found.
type chain struct {
	value []byte
	found int
}

func (r *recovery) take(e *format.Entry) error {
	if !r.awaited.Live(e.ID, e.Version) {
		return nil
	}
	value := e.Value
	if e.IsPart() {
		c := r.chains[e.ID]
		if c == nil {
			c = &chain{value: make([]byte, e.Total)}
			r.chains[e.ID] = c
		}
		if len(c.value) != int(e.Total) {
			return nil // The chunk stays missing, which is reported.
		}
		if c.found += copy(c.value[e.Offset:], e.Value); c.found < len(c.value) {
			return nil
		}
		value = c.value
		delete(r.chains, e.ID)
	}
	*r.awaited.Latest.Cell(e.ID) = 0
	return r.visit(e.ID, e.Flags, value)
}
