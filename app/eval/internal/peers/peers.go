// Package peers puts other stores through ramkeep's benchmark. Like ramkeep, each may gather writes
// as it likes, and must have them on disk when the benchmark waits.
package peers

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/bench"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// JobVariable of the environment has a [Job] in JSON. So each run has a process of its own.
const JobVariable = "RAMKEEP_EVAL_JOB"

// Names are those of the peers.
var Names = []string{"pebble", "badger", "redis"}

// Job is one run.
type Job struct {
	Peer, Dir string
	Spec      bench.Spec
	// ZoneSize decides where batches end, and so gives the peer the very updates that ramkeep gets.
	ZoneSize int64
}

// store is an open peer. Keys are chunk IDs, big-endian so that a load comes in order.
type store interface {
	// put keeps neither argument.
	put(key, value []byte) error
	sync() error
	// scan passes on the chunks of a range. Several may run at once.
	scan(ids core.Range, visit func(core.ChunkID, []byte) error) error
	close() error
}

// server is a store that is a process of its own, and has all chunks in RAM once it is open.
type server interface {
	peakRAM() int64
}

// ServeIfAsked does the job in the environment, if there is one, prints its result, and exits.
func ServeIfAsked() {
	text := os.Getenv(JobVariable)
	if text == "" {
		return
	}
	var job Job
	err := json.Unmarshal([]byte(text), &job)
	if err == nil {
		err = job.run(context.Background())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func (j Job) run(ctx context.Context) (err error) {
	t := &target{Job: j}
	if t.store, err = j.open(ctx); err != nil {
		return err
	}
	result, err := bench.Run(ctx, t, j.Spec, j.ZoneSize, new(bench.Progress))
	if t.store != nil {
		err = errors.Join(err, t.store.close())
	}
	return errors.Join(err, json.NewEncoder(os.Stdout).Encode(result))
}

func (j Job) open(ctx context.Context) (store, error) {
	switch j.Peer {
	case "pebble":
		return openPebble(j.Dir)
	case "badger":
		return openBadger(j.Dir)
	case "redis":
		return openRedis(ctx, j.Dir)
	default:
		return nil, fmt.Errorf("there is no peer %q", j.Peer)
	}
}

type target struct {
	Job
	store store
	key   [8]byte
}

func (*target) CreateZone(context.Context, core.ZoneID) error { return nil }

func (t *target) Append(_ context.Context, _ core.ZoneID, b *chunklog.Batch) error {
	for chunk := range b.All() {
		binary.BigEndian.PutUint64(t.key[:], uint64(chunk.ID))
		if err := t.store.put(t.key[:], chunk.Value); err != nil {
			return err
		}
	}
	return nil
}

func keyOf(id core.ChunkID) []byte { return binary.BigEndian.AppendUint64(nil, uint64(id)) }

func idOf(key []byte) core.ChunkID { return core.ChunkID(binary.BigEndian.Uint64(key)) }

func (t *target) Sync(context.Context) error { return t.store.sync() }

func (*target) BeginUpdates(context.Context) (int64, error) { return 0, nil }

func (*target) EndUpdates(context.Context) (bench.Reorganization, error) {
	return bench.Reorganization{}, nil
}

func (t *target) Finish(ctx context.Context, spec bench.Spec, _ *bench.Progress) (outcome bench.Outcome, err error) {
	outcome.LogRAM = bench.PeakRAM()
	process, inRAM := t.store.(server)
	if inRAM {
		outcome.LogRAM = process.peakRAM()
	}
	closing := t.store
	t.store = nil
	if err := errors.Join(closing.close(), uncache(t.Dir)); err != nil {
		return outcome, err
	}
	recovered := bench.NewRecovered(spec, t.ZoneSize)
	defer recovered.Close()
	start := time.Now()
	if t.store, err = t.open(ctx); err != nil {
		return outcome, err
	}
	outcome.Recover = bench.NewPhase(spec.Chunks, start)
	if err := recovered.Fill(t.store.scan); err != nil {
		return outcome, err
	}
	if !inRAM {
		outcome.Recover = bench.NewPhase(spec.Chunks, start)
	}
	outcome.Mismatch = recovered.Compare()
	return outcome, nil
}
