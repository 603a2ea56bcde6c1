package backup

import (
	"context"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

const (
	// saveInterval is how far a stored mark lags behind. After a crash, the
	// replica is sent again what changed in that time.
	saveInterval = time.Second
	// damageInterval is how soon the owner learns of what the scrub has found.
	damageInterval = 5 * time.Second
)

func (b *Backup) keepLabels(ctx context.Context) {
	for {
		select {
		case <-b.unsaved:
		case <-ctx.Done():
			return
		}
		if event.Sleep(ctx, saveInterval, nil) != nil {
			return
		}
		// The labels stay dirty after a failure, and only a label that becomes dirty rings the bell. A log that has
		// failed is reported anyway, and never takes a save again.
		if b.save(ctx) != nil && b.log.Err() == nil {
			b.unsaved.Ring()
		}
	}
}

// save makes the labels durable as they are now, after the batches that they tell of.
func (b *Backup) save(ctx context.Context) error {
	b.mu.Lock()
	begun := b.savesBegun
	b.mu.Unlock()
	if err := b.admin.Take(ctx); err != nil {
		return err
	}
	defer b.admin.Release()

	type snapshot struct {
		state   replica.State
		appends uint64
	}
	taken := map[*zone]snapshot{}
	b.mu.Lock()
	if b.savesDone > begun {
		b.mu.Unlock()
		return nil
	}
	b.savesBegun++
	for _, z := range b.zones {
		if z.dirty {
			taken[z] = snapshot{z.state, z.appends}
		}
	}
	b.mu.Unlock()
	if len(taken) == 0 {
		return nil
	}

	if err := b.log.Sync(ctx); err != nil {
		return err
	}
	labels := make(map[core.ZoneID][]byte, len(taken))
	for z, then := range taken {
		stored, _ := b.log.Zone(z.id)
		label := then.state.Label
		label.ExactAt = 0
		b.mu.Lock()
		if then.state.Exact && z.appends == then.appends && z.appends%2 == 0 && !isDamage(stored.Err) {
			label.ExactAt = stored.LoggedBytes + 1
		}
		b.mu.Unlock()
		labels[z.id] = label.Bytes()
	}
	if err := b.log.SetZoneLabels(labels); err != nil {
		return err
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	b.savesDone = b.savesBegun
	for z, then := range taken {
		if z.dirty = z.appends != then.appends || z.state != then.state; z.dirty {
			b.unsaved.Ring()
		}
	}
	return nil
}

// touch notes that a label has changed. The caller holds mu.
func (b *Backup) touch(z *zone) {
	if !z.dirty {
		z.dirty = true
		b.unsaved.Ring()
	}
}

// watchForDamage makes the owner of a replica in which damage was found open it
// again, which tells it.
func (b *Backup) watchForDamage(ctx context.Context) {
	for event.Sleep(ctx, damageInterval, nil) == nil {
		for _, stored := range b.log.Zones() {
			if !isDamage(stored.Err) {
				continue
			}
			z := b.zone(stored.ID)
			b.mu.Lock()
			if z.session != nil && !z.damageTold {
				b.revoke(z, fmt.Errorf("zone %v: %w", z.id, stored.Err))
			}
			b.mu.Unlock()
		}
	}
}
