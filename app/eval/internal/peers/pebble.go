package peers

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/ramkeep/ramkeep/core"
)

// group is how many writes a peer gets at a time.
const group = 1000

type pebbleStore struct {
	db    *pebble.DB
	batch *pebble.Batch
}

// openPebble gives it a small cache: nothing is read twice, and filling a large one slows the scan.
func openPebble(dir string) (store, error) {
	options := &pebble.Options{
		FormatMajorVersion: pebble.FormatNewest, MemTableSize: 64 << 20, MemTableStopWritesThreshold: 8, CacheSize: 8 << 20,
		L0CompactionThreshold: 8, L0StopWritesThreshold: 1000, LBaseMaxBytes: 1 << 30, WALBytesPerSync: 8 << 20, BytesPerSync: 8 << 20,
		CompactionConcurrencyRange: func() (int, int) { return 1, 2 },
	}
	options.TargetFileSizes[0], options.Levels[0].BlockSize = 64<<20, 32<<10
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	db, err := pebble.Open(dir, options)
	if err != nil {
		return nil, err
	}
	return &pebbleStore{db: db, batch: db.NewBatch()}, nil
}

func (s *pebbleStore) put(key, value []byte) error {
	if s.batch.Count() == group { // Only now, so that a sync always has a batch to go with.
		if err := s.commit(pebble.NoSync); err != nil {
			return err
		}
	}
	return s.batch.Set(key, value, nil)
}

func (s *pebbleStore) commit(options *pebble.WriteOptions) error {
	defer s.batch.Reset()
	return s.batch.Commit(options)
}

func (s *pebbleStore) sync() error { return s.commit(pebble.Sync) }

func (s *pebbleStore) scan(ids core.Range, visit func(core.ChunkID, []byte) error) error {
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: keyOf(ids.First), UpperBound: keyOf(ids.Last + 1)})
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		err = visit(idOf(it.Key()), it.Value())
	}
	return errors.Join(err, it.Close())
}

// close flushes first, which spares the next start the replay of its log.
func (s *pebbleStore) close() error { return errors.Join(s.batch.Close(), s.db.Flush(), s.db.Close()) }
