package bench

import (
	"bytes"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
)

// Recovered is the chunks of a run in RAM, a memstore for each zone.
type Recovered struct {
	layout layout
	stores map[core.ZoneID]*memstore.Store
}

// NewRecovered returns an empty one, which must be closed.
func NewRecovered(spec Spec, zoneSize int64) *Recovered {
	return &Recovered{layout: newLayout(spec, zoneSize), stores: map[core.ZoneID]*memstore.Store{}}
}

func (r *Recovered) store(zone core.ZoneID) *memstore.Store {
	store := r.stores[zone]
	if store == nil {
		store = memstore.New()
		r.stores[zone] = store
	}
	return store
}

// Fill has scan give the chunks of each zone, from a store that knows no zones. As in ramkeep's own
// recovery, the zones load side by side.
func (r *Recovered) Fill(scan func(ids core.Range, visit func(core.ChunkID, []byte) error) error) error {
	var group errgroup.Group
	for zone := range r.layout.zones() {
		first, end := r.layout.bounds(zone)
		store := r.store(r.layout.zoneID(zone))
		group.Go(func() error { return scan(core.Range{First: chunkID(first), Last: chunkID(end - 1)}, store.Put) })
	}
	return group.Wait()
}

// Close frees the memory.
func (r *Recovered) Close() {
	for _, store := range r.stores {
		store.Close()
	}
}

// Compare describes the first difference from what was written, if any.
func (r *Recovered) Compare() string {
	stores, l := r.stores, r.layout
	if int64(len(stores)) != l.zones() {
		return fmt.Sprintf("there are %d zones, not %d", len(stores), l.zones())
	}
	revisions := drawUpdates(l).lastRevisions()
	want := make([]byte, l.Size)
	for zone := range l.zones() {
		store := stores[l.zoneID(zone)]
		first, end := l.bounds(zone)
		if store == nil || int64(store.Len()) != end-first {
			return fmt.Sprintf("zone %v does not have %d chunks", l.zoneID(zone), end-first)
		}
		for chunk := first; chunk < end; chunk++ {
			fill(want, chunk, revisions.of(chunk))
			if got, ok := store.Get(chunkID(chunk)); !ok || !bytes.Equal(got, want) {
				return fmt.Sprintf("chunk %v does not have its last value", chunkID(chunk))
			}
		}
	}
	return ""
}
