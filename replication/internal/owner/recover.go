package owner

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/ram"
	"github.com/ramkeep/ramkeep/replication/internal/recovery"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// spareRAM is what a recovery leaves to the rest of the host.
	spareRAM = 128 << 20
	// ramInterval is how many bytes are loaded between two questions to the system.
	ramInterval = 16 << 20
	// hopelessPause is the longest between two tries that read a whole zone in vain.
	hopelessPause = 5 * time.Minute
)

var errNoRAM = errors.New("the node lacks the RAM for it")

// recover tries until the zone is served, and reports false if the term ends first. A
// node that cannot recover a zone passes it on while there are others to try.
func (k *keeper) recover() bool {
	began := time.Now()
	var told string
	for pause := firstPause; ; {
		state, record := k.record()
		if record == nil {
			return false
		}
		err := k.load(state, record)
		loaded := err == nil
		if loaded {
			err = k.agree()
		}
		if err == nil {
			k.zone.Serve()
			k.didTry()
			if len(record.InSync()) > 0 && len(state.Members()) > 1 {
				k.journal.note(slog.LevelInfo, "recovered a zone", "", k.zone.ID, slog.String("took", time.Since(began).Round(time.Millisecond).String()))
			}
			return true
		}
		if state, record = k.record(); record == nil {
			return false
		}
		k.zone.Fail(err)
		k.didTry()
		if err.Error() != told {
			told = err.Error()
			k.logger.Error("cannot recover a zone", "error", err)
		}

		damaged, short := errors.As(err, new(*core.DamageError)), errors.Is(err, errNoRAM) || errors.Is(err, core.ErrNoMemory)
		if loaded {
			k.startOver()
			return false
		}
		if !damaged && !errors.Is(err, wire.ErrStale) { // Otherwise no node would do better.
			if next := k.passOn(state, record, short, time.Since(began)); next != nil {
				k.put(next)
				continue
			}
		}
		if pause = 2 * pause; damaged || short {
			pause = min(max(pause, time.Second), hopelessPause)
		} else {
			pause = min(pause, lastPause)
		}
		_ = event.Sleep(k.ctx, pause, k.wake) // The next record tells whether the term has ended.
	}
}

// startOver asks for a new term. A backup may have been sealed with what was loaded in this one,
// so nothing else may be.
func (k *keeper) startOver() {
	_ = event.Sleep(k.ctx, k.Lease, nil)
	for _, record := k.record(); record != nil; _, record = k.record() {
		k.put(record.GivenTo(k.self))
	}
}

// passOn returns the record that lets another master try, or nil if it is not time for that.
func (k *keeper) passOn(state *directory.State, record *directory.Zone, short bool, failing time.Duration) *directory.Zone {
	const leasesToDecline, leasesToAskAgain = 3, 15
	if !short && (failing < leasesToDecline*k.Lease || !slices.ContainsFunc(record.InSync(), state.Up)) {
		return nil
	}
	next := plan.Decline(state.Roster, record)
	if next == nil && failing > leasesToAskAgain*k.Lease {
		again := *record
		again.Declined = nil
		next = plan.Decline(state.Roster, &again)
	}
	return next
}

// load brings the zone into RAM, and starts to make its replicas equal to that.
func (k *keeper) load(state *directory.State, record *directory.Zone) error {
	budget := &budget{Owner: k.Owner, lastResort: plan.Decline(state.Roster, record) == nil}
	defer budget.release()
	result, err := recovery.Job{
		Zone: record, Links: k.Links, Local: k.Backup, Async: k.Async, FenceTimeout: 2 * k.Lease, Enough: k.MinReplicas,
		ReadLimit: k.ReadLimit(), Loads: k.loads, Progress: k.zone.SetProgress, Reserve: budget.reserve, Go: k.jobs.Go,
	}.Run(k.ctx)
	if err != nil {
		return err
	}
	k.zone.Install(result.Content)
	k.base = result.Base
	for _, r := range result.Replicas {
		k.start(record, r.Node, r)
	}
	return nil
}

// agree waits until the backups that are in sync have exactly what was loaded, and
// records that those which have not are in sync no longer. They may differ in writes that
// were never committed, which must not be read unless they are there to stay.
func (k *keeper) agree() error {
	var enough time.Time
	for {
		state, record := k.record()
		if record == nil {
			return master.ErrReleased
		}
		if record.Serving {
			k.announce(record)
			return nil
		}
		k.review(state, record)
		next, whole, working := record.Next(), 0, 0
		var failure error
		for i, b := range record.Backups {
			if t := k.tracks[b.Node]; b.InSync && t.whole {
				whole++
			} else if next.Backups[i].InSync = false; b.InSync && t.job != nil {
				working++
			} else if b.InSync {
				failure = t.err
			}
		}
		if enough.IsZero() && whole >= k.MinReplicas {
			enough = time.Now()
		}
		switch {
		case working > 0 && (whole == 0 || enough.IsZero() || time.Since(enough) < k.Lease/2):
			k.rest()
		case whole == 0 && failure != nil:
			return fmt.Errorf("no backup is left that has what was loaded: %s", failure.Error())
		default:
			next.Serving, next.Declined = true, nil
			if len(next.Backups) == 0 {
				next.Backups = plan.Backups(k.situation(state, next))
			}
			k.commit(state, record, next)
		}
	}
}

// announce lets the backups store their new standing before anything is read.
func (k *keeper) announce(record *directory.Zone) {
	k.configure(record)
	ctx, cancel := context.WithTimeout(k.ctx, k.Lease)
	defer cancel()
	_, barrier := k.configured.get()
	_ = k.zone.Group.WaitFor(ctx, barrier, record.InSync()...) // Writes wait for it anyway.
}

// budget is the RAM of one zone that is being loaded.
type budget struct {
	*Owner
	// lastResort says that no other node would take the zone. Then only the system's
	// limit counts: a zone that is not served cannot be made smaller.
	lastResort bool

	reserved, asked int64
}

func (b *budget) reserve(bytes int64) error {
	b.reserved += bytes
	b.recovered.Add(bytes)
	loading := b.loading.Add(bytes)
	if b.asked == 0 || b.reserved-b.asked >= ramInterval {
		if b.asked = b.reserved; ram.Available() < spareRAM {
			return fmt.Errorf("%w: the system has less than %d MiB left", errNoRAM, spareRAM>>20)
		}
	}
	if b.MemoryLimit > 0 && !b.lastResort && b.Master.RAM()+loading > b.MemoryLimit {
		return fmt.Errorf("%w: it would exceed node.memory_limit", errNoRAM)
	}
	return nil
}

func (b *budget) release() { b.loading.Add(-b.reserved) }
