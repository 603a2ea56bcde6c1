package raw

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/backends/raw/internal/layout"
)

// changes is what has happened since the last commit began.
type changes struct {
	touched map[*logState]bool
	removed []string
	// released blocks hold data that the stored index still gives to a log.
	released []extent.Run
	// wrote says that data was written.
	wrote bool
}

func (c *changes) touch(s *logState) {
	if c.touched == nil {
		c.touched = map[*logState]bool{}
	}
	c.touched[s] = true
}

func (c *changes) remove(s *logState) {
	delete(c.touched, s)
	c.removed = append(c.removed, s.name)
}

// commit makes durable all that was done before the call. Callers that wait for
// a commit in progress share the next one.
func (d *Device) commit() error {
	tooEarly := d.begun.Load()
	d.committing.Lock()
	defer d.committing.Unlock()
	if d.finished > tooEarly {
		return nil
	}
	number := d.begun.Add(1)
	update, released, err := d.takeChanges()
	if err != nil {
		return err
	}
	err = d.index.Commit(update)

	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil {
		// The disk may have dropped writes, so a retry that succeeds proves nothing.
		d.failure = fmt.Errorf("%w; the device takes no more changes until it is reopened", err)
		return d.failure
	}
	for _, run := range released {
		d.free.Give(run)
		d.releasing -= run.Blocks
	}
	d.finished = number
	return nil
}

// takeChanges comes before the commit's first sync, so the index claims data only
// of writes that this sync covers.
func (d *Device) takeChanges() (layout.Update, []extent.Run, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.checkWritable(); err != nil {
		return layout.Update{}, nil, err
	}
	c := d.changes
	d.changes = changes{}
	update := layout.Update{Removed: c.removed, Logs: map[string]extent.Chain{}, AfterData: c.wrote}
	for s := range c.touched {
		update.Logs[s.name] = slices.Clone(s.chain)
	}
	return update, c.released, nil
}
