package bench

import (
	"bytes"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
)

// compare describes the first difference from what was written, if any.
func compare(stores map[core.ZoneID]*memstore.Store, l layout) string {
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
