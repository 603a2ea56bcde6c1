package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// segmentSize is that of smallLogs. A chunk over half of it is chained.
	segmentSize = 64 << 10
	// workingSet is how many chunks a worker has before it mostly deletes.
	workingSet = 400
)

// randomValue returns a value that no other call returns, unless it is empty.
// Each part of it differs from every other, so that a mixed-up chain shows.
func randomValue(random *rand.Rand) string {
	var size int
	switch n := random.IntN(100); {
	case n < 5:
		return ""
	case n < 90:
		size = 1 + random.IntN(200)
	case n < 98:
		size = random.IntN(8<<10) + 1
	default:
		size = segmentSize/2 - 100 + random.IntN(2*segmentSize)
	}
	var value strings.Builder
	for token := random.Uint64(); value.Len() < size; {
		fmt.Fprintf(&value, "%x@%d/%d\r\n%s", token, value.Len(), size, make([]byte, min(size-value.Len(), 500)))
	}
	return value.String()
}

// operation is a command in flight.
type operation struct {
	// read reads the reply, and fails unless it is the right one.
	read func() error
	// commit tells the model that the command is durable.
	commit func() error
}

// worker changes chunks of its own over one connection, and keeps the model
// informed.
type worker struct {
	*client
	model  *model
	random *rand.Rand
	owned  []*chunk
	// depth is the most commands that it pipelines.
	depth int
	// async makes it trust no reply before CHUNK.SYNC has answered.
	async bool
}

// burst sends some commands, and reads their replies.
func (w *worker) burst() error {
	operations := make([]operation, 1+w.random.IntN(w.depth))
	for i := range operations {
		switch n, count := w.random.IntN(10), 1+w.random.IntN(4); {
		case len(w.owned) < count || n < 4 && len(w.owned) < workingSet:
			operations[i] = w.create(count)
		case n < 2 || n >= 8:
			operations[i] = w.remove(count)
		default:
			operations[i] = w.put(count)
		}
	}
	if w.async {
		w.command("CHUNK.SYNC")
		operations = []operation{w.synced(operations)}
	}
	if err := w.flush(); err != nil {
		return err
	}
	for _, op := range operations {
		if err := op.read(); err != nil {
			return err
		}
		if err := op.commit(); err != nil {
			return err
		}
	}
	return nil
}

// synced joins operations and the CHUNK.SYNC behind them into one.
func (w *worker) synced(operations []operation) operation {
	return operation{
		read: func() error {
			for _, op := range operations {
				if err := op.read(); err != nil {
					return err
				}
			}
			return w.Status("OK")
		},
		commit: func() error {
			for _, op := range operations {
				if err := op.commit(); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func (w *worker) create(count int) operation {
	values := make([]string, count)
	for i := range values {
		values[i] = randomValue(w.random)
		w.model.sendCreate(values[i])
	}
	w.command("CHUNK.CREATE", values...)
	var ids []core.ChunkID
	return operation{
		read: func() (err error) {
			if ids, err = w.IDs(nil); err == nil && len(ids) != count {
				return fmt.Errorf("%d IDs for %d values", len(ids), count)
			}
			return err
		},
		commit: func() error {
			for i, id := range ids {
				c, err := w.model.ackCreate(id, values[i])
				if err != nil {
					return err
				}
				w.owned = append(w.owned, c)
			}
			return nil
		},
	}
}

// put may name one chunk twice, and then the later value counts.
func (w *worker) put(count int) operation {
	var args []string
	targets := make([]*chunk, count)
	for i := range targets {
		targets[i] = w.owned[w.random.IntN(len(w.owned))]
		value := randomValue(w.random)
		w.model.sendPut(targets[i], value)
		args = append(args, targets[i].id.String(), value)
	}
	w.command("CHUNK.PUT", args...)
	return operation{
		read:   func() error { return w.Status("OK") },
		commit: forEach(targets, w.model.ackPut),
	}
}

func (w *worker) remove(count int) operation {
	var args []string
	targets := make([]*chunk, count)
	for i := range targets {
		at := w.random.IntN(len(w.owned))
		targets[i] = w.owned[at]
		w.owned = slices.Delete(w.owned, at, at+1)
		w.model.sendDelete(targets[i])
		args = append(args, targets[i].id.String())
	}
	w.command("CHUNK.DEL", args...)
	return operation{
		read: func() error {
			deleted, err := w.Int()
			if err == nil && deleted != int64(count) {
				return fmt.Errorf("deleted %d of the chunks %s", deleted, args)
			}
			return err
		},
		commit: forEach(targets, w.model.ackDelete),
	}
}

func forEach(chunks []*chunk, ack func(*chunk)) func() error {
	return func() error {
		for _, c := range chunks {
			ack(c)
		}
		return nil
	}
}
