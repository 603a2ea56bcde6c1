package format

import (
	"errors"
	"math"

	"github.com/ramkeep/ramkeep/core"
)

var errMalformedManifest = errors.New("malformed manifest")

// Manifest lists a store's zones. All fields but the labels are uvarints:
//
//	block size | segment size | lap | lap in use | durable bytes of the lap | clean |
//	      label length | label | zone count | zones
//	zone: ID | identity | durable stream offset | last durable epoch | dropped |
//	      set aside | crashed run | tail size | loss in the primary log | label length | label
type Manifest struct {
	BlockSize   int64
	SegmentSize int64
	// Lap is the generation of the primary log's frames that count.
	Lap uint64
	// LapInUse is false in the logging modes without a primary log.
	LapInUse bool
	// PrimaryDurable is how much of that lap was durable. The zones' records
	// cover at least that.
	PrimaryDurable int64
	// Clean says that every zone's last checkpoint covers all its data.
	Clean bool
	Label []byte
	Zones []ZoneRecord
}

// ZoneRecord is a zone's row in the manifest.
type ZoneRecord struct {
	ID       core.ZoneID
	Identity uint64
	// Durable and Epoch say how far the zone's stream and version log had been
	// synced. A zone found shorter than this is damaged.
	Durable, Epoch uint64
	// Dropped says that the zone's logs, if any are left, are to be removed.
	Dropped bool
	// SetAside says that the zone was found damaged, and not written to since.
	SetAside bool
	// CrashedRun is then the run whose frames it has yet to roll forward, or 0.
	CrashedRun uint64
	// TailSize is that of the log with its saved slices.
	TailSize int64
	// LostInPrimary is 1 plus the offset of damage in the primary log that may have
	// taken writes of the zone, or 0.
	LostInPrimary uint64
	Label         []byte
}

// Append appends the manifest.
func (m *Manifest) Append(dst []byte) []byte {
	dst = appendFields(dst, uint64(m.BlockSize), uint64(m.SegmentSize), m.Lap, bit(m.LapInUse), uint64(m.PrimaryDurable), bit(m.Clean), uint64(len(m.Label)))
	dst = appendFields(append(dst, m.Label...), uint64(len(m.Zones)))
	for _, z := range m.Zones {
		dst = appendFields(dst, uint64(z.ID), z.Identity, z.Durable, z.Epoch, bit(z.Dropped),
			bit(z.SetAside), z.CrashedRun, uint64(z.TailSize), z.LostInPrimary, uint64(len(z.Label)))
		dst = append(dst, z.Label...)
	}
	return dst
}

// ParseManifest decodes a manifest. It keeps no reference to payload.
func ParseManifest(payload []byte) (Manifest, error) {
	f := fields{rest: payload}
	m := Manifest{
		BlockSize:      int64(f.upTo(math.MaxInt32)),
		SegmentSize:    int64(f.upTo(math.MaxInt32)),
		Lap:            f.next(),
		LapInUse:       f.flag(),
		PrimaryDurable: int64(f.upTo(math.MaxInt64)),
		Clean:          f.flag(),
		Label:          f.bytes(),
	}
	for n := f.count(); n > 0 && !f.bad; n-- {
		m.Zones = append(m.Zones, ZoneRecord{
			ID:            core.ZoneID(f.next()),
			Identity:      f.next(),
			Durable:       f.next(),
			Epoch:         f.next(),
			Dropped:       f.flag(),
			SetAside:      f.flag(),
			CrashedRun:    f.next(),
			TailSize:      int64(f.upTo(math.MaxInt64)),
			LostInPrimary: f.upTo(math.MaxInt64),
			Label:         f.bytes(),
		})
	}
	if f.bad || len(f.rest) != 0 || m.BlockSize < MinBlockSize || m.BlockSize&(m.BlockSize-1) != 0 ||
		m.SegmentSize == 0 || m.SegmentSize%m.BlockSize != 0 {
		return Manifest{}, errMalformedManifest
	}
	return m, nil
}
