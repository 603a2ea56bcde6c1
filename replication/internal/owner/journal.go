package owner

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// journalDelay is how long an event waits for the same to happen to other zones.
const journalDelay = time.Second

// journal logs one line for an event that many zones share, such as the loss of a backup.
type journal struct {
	logger *slog.Logger

	mu      sync.Mutex
	pending []*line
	timer   *time.Timer
}

type line struct {
	level slog.Level
	// The message and the node, if there is one, make the event. The rest is that of the first zone.
	message, node string
	zone          core.ZoneID
	zones         int
	details       []slog.Attr
}

func (j *journal) note(level slog.Level, message, node string, zone core.ZoneID, details ...slog.Attr) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, l := range j.pending {
		if l.message == message && l.node == node {
			l.zones++
			return
		}
	}
	if j.pending = append(j.pending, &line{level, message, node, zone, 1, details}); len(j.pending) == 1 {
		j.timer = time.AfterFunc(journalDelay, j.flush)
	}
}

func (j *journal) flush() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, l := range j.pending {
		attributes := []slog.Attr{slog.String("zone", l.zone.String())}
		if l.zones > 1 {
			attributes = append(attributes, slog.Int("more_zones", l.zones-1))
		}
		if l.node != "" {
			attributes = append(attributes, slog.String("backup", l.node))
		}
		j.logger.LogAttrs(context.Background(), l.level, l.message, append(attributes, l.details...)...)
	}
	if j.pending = nil; j.timer != nil {
		j.timer.Stop()
	}
}
