package superpeer

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
)

var errInUse = errors.New("another process has it open")

// tookPart reports whether the member has ever voted or heard from a leader. A
// founder starts in term 1, and the first election is for term 2.
func (d dataDir) tookPart() (bool, error) {
	if !wal.Exist(d.wal()) {
		return false, nil
	}
	snapshots, err := wal.ValidSnapshotEntries(zap.NewNop(), d.wal())
	if err != nil || len(snapshots) == 0 {
		return false, err
	}
	state, err := wal.Verify(zap.NewNop(), d.wal(), snapshots[len(snapshots)-1])
	return state.GetTerm() > 1, err
}

// checkDatabase reads every page that is in use. bbolt meets damage with a panic, and
// etcd opens it in a goroutine where nobody could recover from that.
func (d dataDir) checkDatabase() (err error) {
	info, err := os.Stat(d.database())
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return nil // etcd makes it anew if the WAL has all history, and else complains
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("reading the database: %v", cause)
		}
	}()
	db, err := bbolt.Open(d.database(), 0o600, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return errInUse
	}
	if err != nil {
		return fmt.Errorf("opening the database: %w", err)
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return errors.New("the database is cut short")
		}
		return tx.ForEach(checkBucket)
	})
}

func checkBucket(name []byte, bucket *bbolt.Bucket) error {
	var last []byte
	return bucket.ForEach(func(key, _ []byte) error {
		if bytes.Compare(last, key) >= 0 {
			return fmt.Errorf("the keys of bucket %q are out of order", name)
		}
		last = key
		return nil
	})
}
