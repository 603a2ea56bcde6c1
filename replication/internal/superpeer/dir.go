package superpeer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"
)

// dataDir is a superpeer's directory:
//
//	member/     etcd's WAL, snapshots and database
//	served      empty; made before Start first succeeds. From then on, member/ is
//	            only ever removed by an operator
//	spare       disk space, given up when the disk is full
//	discarded/  member/ on its way out
type dataDir string

func (d dataDir) path(name string) string { return filepath.Join(string(d), name) }
func (d dataDir) wal() string             { return datadir.ToWALDir(string(d)) }
func (d dataDir) database() string        { return datadir.ToBackendFileName(string(d)) }

var shrinkWAL = sync.OnceFunc(func() {
	wal.SegmentSizeBytes = walSegment // etcd has no other setting for it
})

// HasServed reports whether a directory holds the data of a superpeer that has been a voting member.
func HasServed(dir string) bool { return dataDir(dir).hasServed() }

func (d dataDir) hasServed() bool {
	_, err := os.Stat(d.path("served"))
	return !errors.Is(err, fs.ErrNotExist)
}

// open reports whether there is a member to start again. It clears away one that
// never took part in raft: a crash may have left that half made.
func (d dataDir) open() (hasData bool, err error) {
	shrinkWAL()
	if err := errors.Join(os.MkdirAll(string(d), 0o700), os.Chmod(string(d), 0o700)); err != nil {
		return false, fmt.Errorf("making the superpeer's directory: %w", err)
	}
	if !d.hasServed() {
		tookPart, err := d.tookPart()
		if err != nil {
			return false, d.explain(err)
		}
		if !tookPart {
			return false, d.wipe()
		}
	} else if !wal.Exist(d.wal()) {
		return false, d.explain(errors.New("the write-ahead log is missing"))
	}
	if err := d.checkDatabase(); err != nil {
		return false, d.explain(err)
	}
	d.reserveWAL()
	d.keepSpare()
	return true, nil
}

// wipe removes etcd's data, all or none of it.
func (d dataDir) wipe() error {
	discarded := d.path("discarded")
	err := os.RemoveAll(discarded)
	if err == nil {
		err = os.Rename(datadir.ToMemberDir(string(d)), discarded)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = errors.Join(syncPath(string(d)), os.RemoveAll(discarded))
	}
	if err != nil {
		return fmt.Errorf("clearing an unfinished start of etcd: %w", err)
	}
	return nil
}

// prepare makes an empty WAL for a new member, from which etcd starts as it would after
// a crash, and waits for the leader. Left to itself, etcd would take its ID from the
// first peer that answers, which may still list the old member at this address.
func (d dataDir) prepare(s seat) error {
	metadata, err := proto.Marshal(&etcdserverpb.Metadata{NodeID: &s.member, ClusterID: &s.cluster})
	if err != nil {
		return err
	}
	log, err := wal.Create(zap.NewNop(), d.wal(), metadata)
	if err == nil {
		err = log.Close()
	}
	if err != nil {
		return fmt.Errorf("making etcd's log in %s: %w", d, err)
	}
	return nil
}

func (d dataDir) markServed() error {
	// etcd does not sync all the directories that it makes.
	member := datadir.ToMemberDir(string(d))
	err := errors.Join(syncPath(datadir.ToSnapDir(string(d))), syncPath(member), syncPath(string(d)))
	if err == nil {
		err = errors.Join(os.WriteFile(d.path("served"), nil, 0o600), syncPath(string(d)), syncPath(d.path("..")))
	}
	if err != nil {
		return fmt.Errorf("recording the superpeer's first start: %w", err)
	}
	return nil
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// explain says what to do about an error that etcd cannot go on from.
func (d dataDir) explain(err error) error {
	switch {
	case errors.Is(err, errWrongEtcd):
		return err
	case caused(err, syscall.ENOSPC, syscall.EDQUOT):
		return fmt.Errorf("etcd has no room in %s; free some disk space and start again: %w", d, err)
	case caused(err, errInUse, syscall.EACCES, syscall.EPERM, syscall.EROFS, syscall.EMFILE, syscall.ENOMEM):
		return fmt.Errorf("etcd cannot use %s: %w", d, err)
	case strings.Contains(err.Error(), "error scanning unapplied entries"): // See member.replayed.
		return fmt.Errorf("etcd has met a rare race while it started, and its files are sound; start again: %w", err)
	}
	return fmt.Errorf("etcd's files in %s seem damaged (%w); remove that directory and start again: the node then "+
		"rejoins the other superpeers, or if none is left, `ramkeep metadata rebuild` recreates the metadata", d, err)
}

// caused goes by the text, which is all that etcd and bbolt keep of many errors.
func caused(err error, causes ...error) bool {
	return slices.ContainsFunc(causes, func(cause error) bool { return strings.Contains(err.Error(), cause.Error()) })
}

func (d dataDir) removed() error {
	return fmt.Errorf("this superpeer was removed from the cluster, when another took its place; start it with the "+
		"current list of superpeers, and if it is to be one of them again, remove %s first", d)
}

func (d dataDir) rivalled(rivals string) error {
	return fmt.Errorf("the metadata in %s is of another cluster than that of the superpeers %s, which were started "+
		"without it; to join them, remove that directory; to keep it instead, if this was the only superpeer, stop "+
		"them, remove their etcd directories and start this one first", d, rivals)
}
