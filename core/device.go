package core

// MaxLogName is the length in bytes of the longest log name.
const MaxLogName = 32

// Device stores a flat set of named logs.
//
// A name has 1 to [MaxLogName] characters out of a-z, 0-9, '.' and '-', and
// does not start with '.'. All methods are safe for concurrent use. Storage is
// open in one Device at a time: opening it again fails with [ErrLocked].
type Device interface {
	// Create makes an empty log and opens it. It fails with [ErrExists] if the
	// name is taken. The log is sure to survive a power loss only once its
	// first Sync has returned.
	Create(name string) (Log, error)

	// Open opens a log, or fails with [ErrNotFound]. The caller has at most
	// one handle on a log at a time.
	Open(name string) (Log, error)

	// List returns the names of all logs, in any order.
	List() ([]string, error)

	// Remove deletes a log that is not open and frees its space, or fails with
	// [ErrNotFound]. Once it has returned, the removal survives a power loss.
	Remove(name string) error

	// BlockSize returns the alignment that I/O needs: a power of two from 512
	// to 65536 that never changes. A write torn by a power loss harms no block
	// but those that it covers.
	BlockSize() int

	// Close releases the storage. The caller closes all logs first.
	Close() error
}

// PresenceChecker is an optional interface of a [Device] whose storage can be taken
// away while it is open. A file that was deleted or renamed, for example, still takes
// writes and syncs, and the next start finds none of them.
//
// The log engine calls CheckPresence about once a second, and stops at its first error.
// A Device that wraps another must pass the call on. If it is cheap, [Log.Sync] should
// make the same check for its own log, so that no write to a lost log is acknowledged.
type PresenceChecker interface {
	// CheckPresence fails with [ErrRemoved] if opening the storage again would not
	// find the logs that are open now. The error names what is missing. It may run
	// beside any call but the Device's Close, and changes nothing.
	CheckPresence() error
}

// Log is an array of blocks on a [Device].
//
// The caller makes every offset, length, size and buffer address a multiple of
// the block size, and reads and writes only below Size. No method keeps a
// buffer after it returns, and WriteAt does not change it. Calls may run
// concurrently, unless one of them changes blocks that the other touches, both
// are Resize, or one is Close.
//
// A power loss keeps any subset of the 512-byte sectors written since the last
// Sync, and any of the sizes that the log has had since then.
type Log interface {
	// ReadAt fills p from offset off with what was last written there, synced
	// or not. It returns len(p) or an error.
	ReadAt(p []byte, off int64) (int, error)

	// WriteAt stores p at offset off. It returns len(p) or an error.
	WriteAt(p []byte, off int64) (int, error)

	// Sync makes durable the log's existence, and every WriteAt and Resize
	// that returned before Sync was called, those of an earlier handle or
	// process too, as far as they can still be read. After an error, it is unknown what of them is durable.
	Sync() error

	// Resize sets the size. Growing reserves the space, so that writes to it
	// do not fail for lack of room, and the new space reads as zeros. If there
	// is no room it fails with [ErrNoSpace] and leaves the log as it was.
	// Shrinking frees the space.
	Resize(size int64) error

	// Size returns the size in bytes. Only damage makes it anything but a
	// multiple of the block size.
	Size() int64

	// Close releases the handle. It need not sync.
	Close() error
}
