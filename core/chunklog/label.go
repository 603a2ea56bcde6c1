package chunklog

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// MaxLabelSize is the length of the longest label. A label is a few bytes of the
// caller's, which the log keeps for itself and for each zone, and does not read.
const MaxLabelSize = 1024

// Label returns the log's own label, which is empty at first.
func (l *Log) Label() []byte { return slices.Clone(l.catalog.Label()) }

// SetLabel durably replaces the log's own label.
func (l *Log) SetLabel(label []byte) error {
	l.admin.Lock()
	defer l.admin.Unlock()
	err := l.checkLabel(label)
	if err == nil {
		err = l.catalog.SetLabel(slices.Clone(label))
	}
	if err != nil {
		return fmt.Errorf("label the log: %w", err)
	}
	return nil
}

// SetZoneLabels durably replaces the labels of zones, sound or damaged. A crash
// keeps all of them or none. It does not wait for the zones' batches.
func (l *Log) SetZoneLabels(labels map[core.ZoneID][]byte) error {
	l.admin.Lock()
	defer l.admin.Unlock()
	for id, label := range labels {
		if err := l.checkLabel(label); err != nil {
			return zoneError("label", id, err)
		}
		if l.catalog.Zone(id) == nil && l.catalog.Damaged(id) == nil {
			return zoneError("label", id, core.ErrNotFound)
		}
	}
	if len(labels) == 0 {
		return nil
	}
	if err := l.catalog.SetZoneLabels(labels); err != nil {
		return fmt.Errorf("label zones: %w", err)
	}
	return nil
}

func (l *Log) checkLabel(label []byte) error {
	switch {
	case l.closed:
		return core.ErrClosed
	case len(label) > MaxLabelSize:
		return fmt.Errorf("its label is %w: it has %d bytes, and the limit is %d", core.ErrTooLarge, len(label), MaxLabelSize)
	default:
		return nil
	}
}
