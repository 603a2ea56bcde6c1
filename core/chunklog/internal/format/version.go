package format

// Version orders the writes and deletes of one chunk in one zone's logs. A later
// one compares higher, and 0 is none.
//
//	| epoch: 40 bits | number within the epoch: 23 bits | deleted: 1 bit |
type Version uint64

const (
	epochShift = 24

	// MaxEpoch is the last epoch. At a thousand a second, it is 34 years away.
	MaxEpoch = 1<<(64-epochShift) - 1
	// MaxNumber is the highest number of a version within its epoch.
	MaxNumber = 1<<(epochShift-1) - 1
)

// NewVersion joins the parts of a version.
func NewVersion(epoch uint64, number uint32, deleted bool) Version {
	v := Version(epoch<<epochShift | uint64(number)<<1)
	if deleted {
		v |= 1
	}
	return v
}

// Epoch returns the epoch in which the version was given.
func (v Version) Epoch() uint64 { return uint64(v) >> epochShift }

// Number returns the version's place in its epoch, from 1.
func (v Version) Number() uint32 { return uint32(v>>1) & MaxNumber }

// Deleted reports whether the version is that of a delete.
func (v Version) Deleted() bool { return v&1 != 0 }
