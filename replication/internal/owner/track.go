package owner

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
	"github.com/ramkeep/ramkeep/replication/internal/recovery"
)

// A backup that has failed is tried again after a pause that doubles.
const (
	firstPause = 50 * time.Millisecond
	lastPause  = time.Second
)

// leastComeback is the least room with which a backup that was full takes the place of one that works.
const leastComeback = 16 << 20

var (
	errSlow     = errors.New("it is too slow")
	errUnlisted = errors.New("it is no longer a backup of the zone")
	errDamaged  = errors.New("its replica is damaged")
)

// track is what a keeper knows of one backup.
type track struct {
	// job is bringing the replica up to date, if it is not nil.
	job *job
	// member is set once whole is.
	member         *quorum.Member
	whole, damaged bool
	copied         int64
	// slowSince is set while it is whole, but slow.
	slowSince time.Time

	// err is the last failure since the replica was whole, and outSince the first.
	err      error
	outSince time.Time
	retryAt  time.Time
	pause    time.Duration
}

// job is one try at making a replica whole.
type job struct {
	began  time.Time
	cancel context.CancelFunc
	done   chan struct{}
	// evenIfFull says that the backup is known to be full, but that the zone needs it to take deletes.
	evenIfFull bool
	// room is how many bytes of puts a backup that is not in sync must have room for.
	room int64
	// opened is set once the backup has answered.
	opened, damaged atomic.Bool
	member          atomic.Pointer[quorum.Member]

	// These are valid once done is closed.
	copied int64
	err    error
}

// out is [plan.Condition.Out]. A backup that is catching up is out, but not for long.
func (t *track) out(now time.Time) time.Duration {
	switch {
	case t.err == nil:
		return 0
	case t.job != nil && t.job.opened.Load():
		return 1
	default:
		return max(now.Sub(t.outSince), 1)
	}
}

// full is [plan.Condition.Full].
func (t *track) full() bool {
	if t.whole {
		return t.member.Stream.OutOfSpace()
	}
	return errors.Is(t.err, core.ErrNoSpace) && (t.job == nil || !t.job.opened.Load())
}

func (t *track) reason() error {
	if t.err != nil {
		return t.err
	}
	return errDamaged
}

// attached returns the member that gets the zone's batches, or nil.
func (t *track) attached() *quorum.Member {
	if t.job != nil {
		return t.job.member.Load()
	}
	return t.member
}

// fail stops sending to the backup, until it is tried again.
func (t *track) fail(err error) {
	if t.job != nil {
		t.job.cancel()
		<-t.job.done
	}
	if member := t.attached(); member != nil {
		member.End(err)
	}
	if t.err == nil {
		t.outSince = time.Now()
	}
	t.pause = min(max(2*t.pause, firstPause), lastPause)
	t.job, t.member, t.whole, t.err, t.retryAt = nil, nil, false, err, time.Now().Add(t.pause)
	t.slowSince, t.damaged = time.Time{}, t.damaged || errors.As(err, new(*core.DamageError))
}

// collect takes note of what has happened to the job and the member.
func (t *track) collect() {
	if j := t.job; j != nil {
		done := false
		select {
		case <-j.done:
			done, t.copied = true, t.copied+j.copied
		default:
		}
		if j.opened.Load() {
			t.damaged = j.damaged.Load()
		}
		if done && j.err != nil {
			t.fail(j.err)
		} else if done {
			*t = track{member: j.member.Load(), whole: true, damaged: t.damaged, copied: t.copied}
		}
	}
	if member := t.attached(); member != nil && member.Err() != nil {
		t.fail(member.Err())
	}
}

// review brings the tracks up to date, and stops sending to backups that hold the
// zone up needlessly.
func (k *keeper) review(state *directory.State, record *directory.Zone) {
	k.prompt = 0
	for node, t := range k.tracks {
		b, listed := record.Backup(node)
		before := t.err
		switch t.collect(); {
		case !listed:
			t.fail(errUnlisted)
			delete(k.tracks, node)
			continue
		case t.damaged && !b.InSync: // Opening it again makes it start afresh.
			t.fail(errDamaged)
			t.damaged = false
		case t.whole && b.InSync && !t.member.Stream.Slow():
			k.prompt++
		}
		if !t.whole || !t.member.Stream.Slow() {
			t.slowSince = time.Time{}
		} else if t.slowSince.IsZero() {
			t.slowSince = time.Now()
		}
		if t.err != nil && t.err != before { //nolint:errorlint // Whether it is the very same failure.
			k.zone.Group.SetTrouble(k.troubleFor(record, fmt.Errorf("node %s: %w", state.Address(node), t.err)))
		}
	}
	for _, b := range record.Backups {
		if t := k.tracks[b.Node]; t != nil && (!b.InSync || k.prompt >= k.MinReplicas) {
			if member := t.attached(); member != nil && member.Stream.Slow() {
				t.fail(errSlow)
			} else if t.whole && t.full() && !b.InSync && k.prompt >= k.MinReplicas {
				t.fail(t.member.Stream.NoSpace()) // Puts no longer ask it for room.
			}
		}
	}
}

// troubleFor returns what to tell writers of a backup's failure. A lack of space fails their puts at once, so
// it is told as such only if the backups that are not full are too few.
func (k *keeper) troubleFor(record *directory.Zone, failure error) error {
	others := 0
	for _, b := range record.Backups {
		if t := k.tracks[b.Node]; t == nil || !t.full() {
			others++
		}
	}
	if errors.Is(failure, core.ErrNoSpace) && others >= k.MinReplicas {
		return errors.New(failure.Error())
	}
	return failure
}

// start begins a job for a backup that needs one. The replica may have been opened.
func (k *keeper) start(record *directory.Zone, node core.NodeID, opened *recovery.Replica) {
	t := k.tracks[node]
	if t == nil {
		t = new(track)
		k.tracks[node] = t
	}
	if t.whole || t.job != nil || time.Now().Before(t.retryAt) {
		return
	}
	room := int64(copyBurst)
	if t.full() && k.hasEnoughWithout(record, node) {
		// A disk that is nearly full has a little room now and then. If that were enough, the backup would
		// displace its successor, fill up and refuse puts, over and over.
		if time.Since(t.retryAt) < k.ReplaceAfter {
			return
		}
		room = max(k.ZoneSize, leastComeback)
	}
	ctx, cancel := context.WithCancel(k.ctx)
	j := &job{began: time.Now(), room: room, cancel: cancel, done: make(chan struct{})}
	j.evenIfFull = t.full() && k.prompt < k.MinReplicas
	t.job = j
	k.jobs.Go(func() {
		defer k.wake.Ring()
		defer close(j.done)
		defer cancel()
		j.err = k.fill(ctx, j, record, node, opened)
	})
}

// hasEnoughWithout reports whether the zone's other backups that work, or are being filled, are all that it needs.
func (k *keeper) hasEnoughWithout(record *directory.Zone, node core.NodeID) bool {
	others := 0
	for _, b := range record.Backups {
		if t := k.tracks[b.Node]; b.Node != node && !b.Leaving && t != nil && t.err == nil && !t.full() {
			others++
		}
	}
	return others >= k.Replicas
}
