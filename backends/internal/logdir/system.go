package logdir

import (
	"os"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

// system holds the calls whose order and failure decide what is durable, so
// that tests can watch and fail them.
type system interface {
	syncDir(dir *os.File) error
	syncData(file *os.File) error
	reserve(file *os.File, off, length int64) error
	awaitWriteback(file *os.File, off, length int64) error
}

type host struct{}

func (host) syncDir(dir *os.File) error { return dir.Sync() }

func (host) syncData(file *os.File) error { return kernel.SyncData(file) }

func (host) reserve(file *os.File, off, length int64) error { return kernel.Reserve(file, off, length) }

func (host) awaitWriteback(file *os.File, off, length int64) error {
	return kernel.AwaitWriteback(file, off, length)
}
