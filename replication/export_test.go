package replication

import "github.com/ramkeep/ramkeep/replication/internal/kv"

// WithMetadata returns the options of a node whose etcd is simulated.
func (o Options) WithMetadata(open func(follow func(kv.Update)) kv.Store) Options {
	o.Etcd, o.metadata = []string{"simulated"}, open
	return o
}

// Len counts the chunks in this node's RAM.
func (s *Store) Len() int { return s.router.Master.Len() }

// RunElsewhere returns the Run of a process on another machine.
func RunElsewhere() uint64 { return newRun() ^ 1<<runBits }
