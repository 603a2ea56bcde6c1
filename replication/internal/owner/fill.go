package owner

import (
	"context"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/recovery"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// slowestRead is the fewest bytes of a zone that a backup is expected to read in a second.
const slowestRead = 2 << 20

// ReadLimit returns how long a backup may take to read a whole zone before it counts as hung.
func (o *Owner) ReadLimit() time.Duration {
	return time.Minute + time.Duration(o.ZoneSize/slowestRead)*time.Second
}

// gap says how to find what a replica lacks.
type gap int

const (
	// changed is what has changed in this term since a batch that the replica has.
	changed gap = iota
	// everything is for a replica that is empty, or damaged and not to be done without.
	everything
	// unknown takes a comparison of digests.
	unknown
)

func (k *keeper) gapOf(r *recovery.Replica, recovering bool) (g gap, since uint64) {
	switch mark := r.State.Label.Mark; {
	case r.State.Empty, r.State.Damage != "" && !recovering:
		return everything, 0
	case r.Source, r.State.Equals(k.base):
		return changed, 0
	case mark.Term == k.zone.Term:
		return changed, mark.Sequence
	default:
		return unknown, 0
	}
}

// fill makes a replica whole while writes go on. The replica gets those first, and then
// is sent, as they are by then, the chunks in which it may differ.
func (k *keeper) fill(ctx context.Context, j *job, record *directory.Zone, node core.NodeID, r *recovery.Replica) error {
	recovering := r != nil
	if !recovering {
		r = recovery.Open(ctx, k.Links, record, node, 2*k.Lease)
	}
	if r.Err != nil {
		return r.Err
	}
	j.damaged.Store(r.State.Damage != "")
	s, err := r.Link.Stream(ctx)
	if err != nil {
		return err
	}
	listed, _ := record.Backup(node)
	if s.Slow() && !listed.InSync {
		return errSlow
	}
	if !listed.InSync && !j.evenIfFull {
		// A backup that is full would get puts that it cannot refuse, and would stop the zone's once it is in sync.
		if err := s.CheckSpace(ctx, j.room); err != nil {
			return err
		}
	}
	j.opened.Store(true)

	// Commits wait for a backup that is in sync, so nothing must hold that one back.
	gap, since := k.gapOf(r, recovering)
	if !listed.InSync && gap != changed && !k.zone.Empty() {
		if err := k.fills.Take(ctx); err != nil {
			return err
		}
		defer k.fills.Release()
	}
	member, err := k.zone.Group.Attach(node, s, r.Grant.Token)
	if err != nil {
		return err
	}
	j.member.Store(member)

	var runs []replica.Run
	switch gap {
	case changed:
		runs, _ = k.zone.Since(since)
	case everything:
		if runs = k.zone.Everything(); !r.State.Empty {
			deleted, _ := k.zone.Since(0)
			runs = append(runs, deleted...)
		}
	case unknown:
		if runs, err = k.compare(ctx, r); err != nil {
			return err
		}
	}
	err = k.zone.Fill(member, runs, func(bytes int) error {
		j.copied += int64(bytes)
		k.copied.Add(int64(bytes))
		return k.pace(ctx, s, bytes, !listed.InSync)
	})
	if err != nil {
		return err
	}
	return k.zone.Group.WaitFor(ctx, k.zone.Seal(member), node)
}

func (k *keeper) compare(ctx context.Context, r *recovery.Replica) ([]replica.Run, error) {
	ours, err := k.zone.Digest(ctx)
	if err != nil {
		return nil, err
	}
	// A backup whose disk hangs goes on beating.
	limited, cancel := context.WithTimeout(ctx, k.ReadLimit())
	defer cancel()
	theirs, err := r.Digest(limited)
	if err != nil {
		return nil, err
	}
	return ours.Differences(theirs), nil
}

// pace follows each step of a copy.
func (k *keeper) pace(ctx context.Context, s *stream.Stream, bytes int, throttled bool) error {
	for left := bytes; throttled && left > 0; left -= copyBurst {
		if err := k.throttle.WaitN(ctx, min(left, copyBurst)); err != nil {
			return err
		}
	}
	if err := s.Ready(ctx); err != nil || !throttled {
		return err
	}
	return s.CheckSpace(ctx, int64(min(bytes, copyBurst)))
}
