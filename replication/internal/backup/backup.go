// Package backup is a node's backup role. It logs what the owners of zones send,
// acknowledges what is durable, and refuses owners that have been replaced.
//
// An owner first calls Open, which fences off all before it and gives a token.
// Only messages with the newest token are logged.
package backup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

var errMissing = &core.DamageError{Reason: "the backup has no logs of the zone"}

// Backup keeps the replicas in one log. It is safe for concurrent use.
type Backup struct {
	log     *chunklog.Log
	logger  *slog.Logger
	stop    context.CancelFunc
	running sync.WaitGroup
	unsaved event.Bell

	// admin is held to create or drop a zone, and to save labels. It is taken
	// after a zone's turn.
	admin event.Slots

	mu    sync.Mutex
	zones map[core.ZoneID]*zone
	// savesBegun and savesDone let callers share a save.
	savesBegun, savesDone uint64
}

// zone is a replica. It stays in the map once it is dropped, so that there is only
// ever one turn to take for an ID.
type zone struct {
	id core.ZoneID
	// turn is held to append, and to change the token.
	turn event.Slots

	// Backup.mu guards the rest.
	exists bool
	state  replica.State
	token  uint64
	// session is where the token was bound, if it was.
	session *session
	// whole says that the token's holder has sealed the replica.
	whole bool
	// appends is odd while one is under way.
	appends uint64
	// dirty says that the stored label is out of date.
	dirty bool
	// damageTold says that whoever opened it last has heard of damage to it.
	damageTold bool
}

// New reads the labels of the zones in a log.
func New(log *chunklog.Log, logger *slog.Logger) (*Backup, error) {
	b := &Backup{log: log, logger: logger, unsaved: event.NewBell(), admin: make(event.Slots, 1), zones: map[core.ZoneID]*zone{}}
	for _, stored := range log.Zones() {
		label, err := replica.ParseLabel(stored.Label)
		if err != nil {
			return nil, fmt.Errorf("zone %v: %w", stored.ID, err)
		}
		z := b.zone(stored.ID)
		z.exists, z.state = true, replica.State{Zone: z.id, Label: label, Exact: label.ExactAt == stored.LoggedBytes+1}
	}
	ctx, stop := context.WithCancel(context.Background())
	b.stop = stop
	b.running.Go(func() { b.keepLabels(ctx) })
	b.running.Go(func() { b.watchForDamage(ctx) })
	return b, nil
}

func (b *Backup) zone(id core.ZoneID) *zone {
	b.mu.Lock()
	defer b.mu.Unlock()
	z := b.zones[id]
	if z == nil {
		z = &zone{id: id, turn: make(event.Slots, 1)}
		b.zones[id] = z
	}
	return z
}

// OpenRequest comes from a zone's owner.
type OpenRequest struct {
	Zone  core.ZoneID   `json:"zone"`
	Shape replica.Shape `json:"shape"`
	// Term, Version and Served are those of the zone's record.
	Term    uint64 `json:"term"`
	Version uint64 `json:"version"`
	Served  uint64 `json:"served"`
	// InSync says that the record counts on this replica. Otherwise one that is
	// missing or damaged starts afresh.
	InSync bool `json:"in_sync"`
}

// Opened is the reply to an [OpenRequest].
type Opened struct {
	Token uint64        `json:"token"`
	State replica.State `json:"state"`
}

func (b *Backup) open(ctx context.Context, request OpenRequest) (Opened, error) {
	z := b.zone(request.Zone)
	if err := z.turn.Take(ctx); err != nil {
		return Opened{}, err
	}
	defer z.turn.Release()
	if err := b.log.Err(); err != nil {
		return Opened{}, err
	}
	state, exists := b.describe(z)
	var err error
	switch label := state.Label; {
	case exists && label.Shape != request.Shape:
		err = fmt.Errorf("%w: the backup has another zone of that ID", wire.ErrStale)
	case exists && (request.Term < label.Term || request.Version < label.Version):
		err = fmt.Errorf("%w: it came with term %d and version %d, and the backup has seen term %d and version %d",
			wire.ErrStale, request.Term, request.Version, label.Term, label.Version)
	case exists && request.Served < label.Standing.Version:
		err = fmt.Errorf("%w: it was last served with version %d, and the backup has seen that of version %d",
			wire.ErrStale, request.Served, label.Standing.Version)
	case !exists && request.InSync:
		err = errMissing
	case !request.InSync && (!exists || state.Damage != ""):
		err = b.startAfresh(ctx, z, request)
	}
	if err != nil {
		return Opened{}, fmt.Errorf("zone %v: %w", z.id, err)
	}

	b.mu.Lock()
	label := &z.state.Label
	changed := label.Term != request.Term || label.Version != request.Version
	label.Term, label.Version = request.Term, request.Version
	if changed {
		b.touch(z) // If the save below fails or is given up, the label is saved in the background.
	}
	unsaved, token := z.dirty, rand.Uint64()|1
	b.revoke(z, fmt.Errorf("%w: the zone was opened again, in term %d", wire.ErrStale, request.Term))
	z.token = token
	b.mu.Unlock()
	if unsaved {
		if err := b.save(ctx); err != nil {
			return Opened{}, err
		}
	}
	state, _ = b.describe(z)
	b.mu.Lock()
	defer b.mu.Unlock()
	z.damageTold = state.Damage != ""
	return Opened{Token: token, State: state}, nil
}

func (b *Backup) startAfresh(ctx context.Context, z *zone, request OpenRequest) error {
	if err := b.remove(ctx, z); err != nil {
		return err
	}
	if err := b.admin.Take(ctx); err != nil {
		return err
	}
	defer b.admin.Release()
	label := replica.Label{Shape: request.Shape, Term: request.Term, Version: request.Version}
	if err := b.log.CreateZone(z.id, label.Bytes()); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	z.exists, z.state = true, replica.State{Zone: z.id, Label: label}
	return nil
}

// remove drops a replica, if there is one. The caller has its turn.
func (b *Backup) remove(ctx context.Context, z *zone) error {
	if err := b.admin.Take(ctx); err != nil {
		return err
	}
	defer b.admin.Release()
	err := b.log.DropZone(z.id)
	if _, remains := b.log.Zone(z.id); remains {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.revoke(z, errMissing)
	z.exists, z.dirty, z.appends, z.state = false, false, 0, replica.State{}
	return nil
}

// revoke ends the use of a zone's token. The caller holds mu.
func (b *Backup) revoke(z *zone, reason error) {
	if z.session != nil {
		z.session.refuse(z.token, reason)
	}
	z.token, z.session, z.whole = 0, nil, false
}

func (b *Backup) describe(z *zone) (state replica.State, exists bool) {
	stored, _ := b.log.Zone(z.id)
	b.mu.Lock()
	defer b.mu.Unlock()
	if z.exists && isDamage(stored.Err) {
		z.state.Damage = stored.Err.Error()
	}
	state = z.state
	state.Bytes = stored.UsedBytes
	state.Empty = stored.LoggedBytes == 0 && state.Damage == "" && z.appends == 0
	return state, z.exists
}

func isDamage(err error) bool { return errors.As(err, new(*core.DamageError)) }

// Inventory describes all replicas, in order of ID.
func (b *Backup) Inventory() []replica.State {
	b.mu.Lock()
	ids := slices.Sorted(maps.Keys(b.zones))
	b.mu.Unlock()
	var states []replica.State
	for _, id := range ids {
		if state, exists := b.describe(b.zone(id)); exists {
			states = append(states, state)
		}
	}
	return states
}

// Drop removes a replica, unless an owner has opened it with another version of the
// zone's record since it had the given label. It reports whether it did.
func (b *Backup) Drop(ctx context.Context, id core.ZoneID, was replica.Label) (bool, error) {
	z := b.zone(id)
	if err := z.turn.Take(ctx); err != nil {
		return false, err
	}
	defer z.turn.Release()
	if now, exists := b.describe(z); !exists || now.Label.Version != was.Version || now.Label.Shape != was.Shape {
		return false, nil
	}
	err := b.remove(ctx, z)
	return err == nil, err
}

// Close saves the labels. No call may be under way.
func (b *Backup) Close() error {
	b.stop()
	b.running.Wait()
	if b.log.Err() != nil {
		return nil // Closing the log reports it.
	}
	return b.save(context.Background())
}
