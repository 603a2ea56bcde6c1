package peers

import (
	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/ramkeep/ramkeep/core"
)

// badgerStore syncs each of its batches, which hold megabytes, and is no faster without that. DB.Sync would leave out the memtables
// that are full and not yet flushed.
type badgerStore struct {
	db    *badger.DB
	batch *badger.WriteBatch
	// arena has the copies that the batch keeps.
	arena []byte
}

func openBadger(dir string) (store, error) {
	db, err := badger.Open(badger.DefaultOptions(dir).WithLogger(nil).WithSyncWrites(true).WithDetectConflicts(false).
		WithCompression(options.None).WithBlockCacheSize(0).WithMemTableSize(64 << 20).WithNumMemtables(8).
		WithNumLevelZeroTables(8).WithNumLevelZeroTablesStall(1000).WithBaseLevelSize(1 << 30).WithBaseTableSize(64 << 20).WithBloomFalsePositive(0))
	if err != nil {
		return nil, err
	}
	return &badgerStore{db: db, batch: db.NewWriteBatch()}, nil
}

func (s *badgerStore) keep(b []byte) []byte {
	if len(b) > cap(s.arena)-len(s.arena) {
		s.arena = make([]byte, 0, max(len(b), 1<<20))
	}
	s.arena = append(s.arena, b...)
	return s.arena[len(s.arena)-len(b) : len(s.arena) : len(s.arena)]
}

func (s *badgerStore) put(key, value []byte) error { return s.batch.Set(s.keep(key), s.keep(value)) }

func (s *badgerStore) sync() error {
	err := s.batch.Flush()
	s.batch = s.db.NewWriteBatch()
	return err
}

func (s *badgerStore) scan(ids core.Range, visit func(core.ChunkID, []byte) error) error {
	return s.db.View(func(txn *badger.Txn) (err error) {
		it := txn.NewIterator(badger.IteratorOptions{}) // The values lie with the keys, so prefetching only costs.
		defer it.Close()
		for it.Seek(keyOf(ids.First)); it.Valid() && idOf(it.Item().Key()) <= ids.Last && err == nil; it.Next() {
			err = it.Item().Value(func(value []byte) error { return visit(idOf(it.Item().Key()), value) })
		}
		return err
	})
}

func (s *badgerStore) close() error {
	s.batch.Cancel()
	return s.db.Close()
}
