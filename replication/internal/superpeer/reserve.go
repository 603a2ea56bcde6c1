package superpeer

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// The chunk logs may fill the disk, and etcd stops at its first failed write. So it
// takes its space ahead of time. All of this is done as far as there is room, and
// tried again later: errors are of no use to anyone.
const (
	// walSegment is the size of a WAL file. etcd keeps the next one ready.
	walSegment = 4 << 20
	// databaseAhead is how far the database can grow on a full disk.
	databaseAhead = 4 << 20
	// spareSize is room for small files, such as snapshots. It is too little for the
	// chunk logs to take.
	spareSize = 256 << 10

	reserveEvery = 2 * time.Second
)

// reserve takes the space that a database of some size may need next.
func (d dataDir) reserve(databaseSize int64) {
	var stat unix.Stat_t
	if unix.Stat(d.database(), &stat) == nil && stat.Blocks*512 < databaseSize+databaseAhead {
		allocateFile(d.database(), 0, databaseSize+databaseAhead+databaseAhead/4)
	}
	d.keepSpare()
}

// keepSpare holds the spare while the disk has room, and gives it up when not.
func (d dataDir) keepSpare() {
	var disk unix.Statfs_t
	if unix.Statfs(string(d), &disk) != nil {
		return
	}
	spare := d.path("spare")
	switch free := disk.Bavail * uint64(disk.Bsize); {
	case free < spareSize/2:
		_ = os.Remove(spare)
	case free > 4*spareSize:
		allocateFile(spare, os.O_CREATE|os.O_EXCL, spareSize)
	}
}

// reserveWAL holds the next WAL file while etcd is not running. etcd calls it 0.tmp
// and 1.tmp in turn, deletes it when it stops, and takes over 0.tmp when it starts.
func (d dataDir) reserveWAL() {
	first := filepath.Join(d.wal(), "0.tmp")
	if _, err := os.Stat(first); errors.Is(err, os.ErrNotExist) {
		_ = os.Rename(filepath.Join(d.wal(), "1.tmp"), first)
	}
	allocateFile(first, os.O_CREATE, walSegment)
}

func allocateFile(path string, flags int, size int64) {
	if file, err := os.OpenFile(path, os.O_WRONLY|flags, 0o600); err == nil {
		allocate(file, size)
		_ = file.Close()
	}
}
