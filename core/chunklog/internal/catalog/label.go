package catalog

import (
	"maps"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// Label returns the store's label. The caller must not change it.
func (c *Catalog) Label() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.content.Label
}

// SetLabel durably replaces the store's label, and keeps the slice.
func (c *Catalog) SetLabel(label []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.content.Label
	c.content.Label = label
	err := c.update(bothCopies)
	if err != nil {
		c.content.Label = old
	}
	return err
}

// SetZoneLabels durably replaces the labels of zones that exist. It must not
// overlap with Create or Drop.
func (c *Catalog) SetZoneLabels(labels map[core.ZoneID][]byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.swapLabels(labels)
	err := c.update(bothCopies)
	if err != nil {
		c.swapLabels(old)
	}
	return err
}

func (c *Catalog) swapLabels(labels map[core.ZoneID][]byte) (old map[core.ZoneID][]byte) {
	old = make(map[core.ZoneID][]byte, len(labels))
	current := c.zones.Load()
	next := &zones{sound: current.sound, damaged: maps.Clone(current.damaged)}
	for id, label := range labels {
		if z := next.sound[id]; z != nil {
			old[id] = z.Record().Label
			z.SetLabel(slices.Clone(label))
			continue
		}
		d := *next.damaged[id]
		old[id], d.Record.Label = d.Record.Label, slices.Clone(label)
		next.damaged[id] = &d
	}
	c.zones.Store(next)
	return old
}
