// Package recovery is the first step of a zone's new owner: it fences the backups
// that are in sync, and loads one's replica into RAM.
//
// Fencing one of them is enough. The last owner needs all of them to commit, and
// cannot change their list any more.
package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/backup"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/links"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// ramStep is how many bytes are loaded between two looks at the RAM.
const ramStep = 256 << 10

var (
	errNoAnswer = errors.New("it has not opened the zone in time")
	errNoChunks = errors.New("it has stopped delivering the zone's chunks")
)

// Replica is a backup that was opened, or that failed to be.
type Replica struct {
	Node  core.NodeID
	Link  *links.Link
	Grant backup.Grant
	State replica.State
	Err   error
	// Source says that the zone was loaded from it.
	Source bool

	prefetch chan fetched
}

type fetched struct {
	digest *replica.Digest
	err    error
}

// Open fences a node's replica of a zone.
func Open(ctx context.Context, l *links.Links, zone *directory.Zone, node core.NodeID, timeout time.Duration) *Replica {
	r := &Replica{Node: node}
	if r.Link, r.Err = l.To(node); r.Err != nil {
		return r
	}
	listed, _ := zone.Backup(node)
	request := backup.OpenRequest{Zone: zone.ID, Shape: zone.Shape, Term: zone.Term, Version: zone.Version, Served: zone.LastServed(), InSync: listed.InSync}
	var opened backup.Opened
	ctx, cancel := context.WithTimeout(ctx, timeout) // A backup whose disk hangs goes on beating.
	defer cancel()
	if opened, r.Err = backup.Open.Call(ctx, r.Link.Client, request); r.Err != nil && ctx.Err() != nil {
		r.Err = errNoAnswer
	}
	r.Grant, r.State = backup.Grant{Zone: zone.ID, Token: opened.Token}, opened.State
	return r
}

// Digest sums the replica up as it was when it was opened, or later. Call it once.
func (r *Replica) Digest(ctx context.Context) (*replica.Digest, error) {
	if r.prefetch == nil {
		return backup.Digest(ctx, r.Link.Client, r.Grant)
	}
	select {
	case fetched := <-r.prefetch:
		return fetched.digest, fetched.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Job is the recovery of one zone.
type Job struct {
	Zone  *directory.Zone
	Links *links.Links
	// Local is this node's backup role.
	Local *backup.Backup
	// Async says that what was acknowledged may be missing on some backups.
	Async bool
	// FenceTimeout is how long a backup may take to be fenced. Once Enough of them are, the others
	// get an eighth of it.
	FenceTimeout time.Duration
	Enough       int
	// ReadLimit is how long a replica may deliver nothing before the next one is tried.
	ReadLimit time.Duration
	// Loads bounds the zones that are loaded at a time.
	Loads event.Slots
	// Reserve is told of the bytes that are loaded, and fails if RAM is short.
	Reserve func(bytes int64) error
	// Progress is told how much of a replica is loaded, from 0 to about 1.
	Progress func(share float64)
	// Go runs work that may outlast Run, though not its context.
	Go func(func())
}

// Result is a zone in RAM.
type Result struct {
	Content *master.Content
	// Base describes the replica that was loaded.
	Base replica.State
	// Replicas has one for each backup that is in sync.
	Replicas []*Replica
}

// Run fences and loads. If a replica turns out to be damaged or lost, it takes the next.
func (j Job) Run(ctx context.Context) (*Result, error) {
	result := &Result{Content: master.NewContent(j.Zone.Shape), Replicas: j.fence(ctx)}
	if len(result.Replicas) == 0 {
		return result, nil
	}
	var sources []*Replica
	for _, r := range result.Replicas {
		if errors.Is(r.Err, wire.ErrStale) {
			return nil, fmt.Errorf("%w; if this lasts, the metadata are older than the logs: see \"ramkeep metadata rebuild\"", r.Err)
		} else if r.Err == nil {
			sources = append(sources, r)
		}
	}
	if err := j.Loads.Take(ctx); err != nil {
		return nil, err
	}
	defer j.Loads.Release()
	slices.SortStableFunc(sources, j.prefer)
	for i, source := range sources {
		if i == 0 {
			j.prefetchDigests(ctx, source, sources[1:])
		}
		var shortage error
		if shortage, source.Err = j.load(ctx, source, result); source.Err == nil {
			source.Source, result.Base = true, source.State
			return result, nil
		}
		result.Content.Close()
		if err := cmp.Or(ctx.Err(), shortage); err != nil {
			return nil, err
		}
	}
	return nil, verdict(result.Replicas)
}

func (j Job) fence(ctx context.Context) []*Replica {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	nodes := j.Zone.InSync()
	replicas := make([]*Replica, len(nodes))
	var opening sync.WaitGroup
	var fenced atomic.Int64
	for i, node := range nodes {
		opening.Go(func() {
			if replicas[i] = Open(ctx, j.Links, j.Zone, node, j.FenceTimeout); replicas[i].Err == nil && fenced.Add(1) == int64(j.Enough) {
				time.AfterFunc(j.FenceTimeout/8, cancel)
			}
		})
	}
	opening.Wait()
	return replicas
}

// prefer orders replicas by how good a source they are. Any has all that was committed.
// Where that is in doubt, the one that has got furthest is worth a trip over the network.
func (j Job) prefer(a, b *Replica) int {
	rank := func(is func(*Replica) bool) int {
		switch {
		case is(a) == is(b):
			return 0
		case is(a):
			return -1
		default:
			return 1
		}
	}
	local := func(r *Replica) bool { return r.Node == j.Zone.Owner.Node }
	return cmp.Or(
		rank(func(r *Replica) bool { return r.State.Damage == "" }),
		rank(func(r *Replica) bool { return local(r) && r.State.Confirmed && !j.Async }),
		b.State.Label.Mark.Compare(a.State.Label.Mark),
		rank(local),
	)
}

// prefetchDigests has the replicas that may differ read their logs while the source does.
func (j Job) prefetchDigests(ctx context.Context, source *Replica, others []*Replica) {
	for _, r := range others {
		if !r.State.Equals(source.State) {
			r.prefetch = make(chan fetched, 1)
			j.Go(func() {
				digest, err := backup.Digest(ctx, r.Link.Client, r.Grant)
				r.prefetch <- fetched{digest, err}
			})
		}
	}
}

// load returns, beside its error, whether that is this node's own lack of RAM.
func (j Job) load(ctx context.Context, source *Replica, into *Result) (shortage, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(j.ReadLimit, func() { cancel(errNoChunks) }) // A backup whose disk hangs goes on beating.
	defer silence.Stop()

	var loaded, unreserved int64
	visit := func(c chunklog.Chunk) error {
		if unreserved += int64(len(c.Value)) + 8; unreserved >= ramStep {
			silence.Reset(j.ReadLimit)
			loaded += unreserved
			j.Progress(min(float64(loaded)/float64(max(source.State.Bytes, 1)), 1))
			if shortage, unreserved = j.Reserve(unreserved), 0; shortage != nil {
				return shortage
			}
		}
		err := into.Content.Load(c)
		if errors.Is(err, core.ErrNoMemory) {
			shortage = err
		}
		return err
	}
	if source.Node == j.Zone.Owner.Node {
		err = j.Local.Read(ctx, source.Grant, visit)
	} else {
		err = backup.Read(ctx, source.Link.Client, source.Grant, visit)
	}
	if err != nil && errors.Is(context.Cause(ctx), errNoChunks) {
		return nil, errNoChunks
	}
	if err == nil {
		shortage = into.Content.Finish()
		err = shortage
	}
	return shortage, err
}

// verdict counts as damage only if all replicas are damaged. Otherwise waiting may help.
func verdict(replicas []*Replica) error {
	for _, r := range replicas {
		if !errors.As(r.Err, new(*core.DamageError)) {
			return fmt.Errorf("no backup that is in sync can be read: %s", r.Err.Error())
		}
	}
	return replicas[0].Err
}
