package format

import (
	"errors"
	"hash/crc32"

	"github.com/ramkeep/ramkeep/core"
)

var (
	errMalformedEntry = errors.New("malformed entry")
	errEntryChecksum  = errors.New("an entry fails its checksum")
)

// Decoder reads a sequence of entries.
type Decoder struct {
	creator core.NodeID
	rest    []byte
	prev    predecessor
	err     error
}

// NewDecoder reads a zone's entries from b.
func NewDecoder(zone core.ZoneID, b []byte) Decoder {
	return Decoder{creator: zone.Creator(), rest: b, prev: none}
}

// Err says why Next stopped before the end, if it did.
func (d *Decoder) Err() error { return d.err }

// Next decodes the next entry into e, whose value then points into the input.
// It reports false at the end, and on an error.
func (d *Decoder) Next(e *Entry) bool {
	b := d.rest
	if len(b) == 0 {
		return false
	}
	if p := &d.prev; b[0] == 0 && uint(p.length) < uint(len(b)) && p.epoch != 0 && p.nextLocal <= uint64(core.MaxLocalID) {
		// It shares all with the one before it, as most do.
		end := 1 + p.length
		e.ID, e.Version, e.Time = core.NewChunkID(d.creator, core.LocalID(p.nextLocal)), NewVersion(p.epoch, 1, false), p.time
		e.Value, e.Flags, e.Total, e.Offset = b[1:end:end], 0, 0, 0
		d.rest = b[end:]
		p.nextLocal++
		return true
	}
	// Fields are loaded at their full width and masked, so the last entries
	// are read from a padded copy.
	var h *[MaxEntryOverhead]byte
	if len(b) >= MaxEntryOverhead {
		h = (*[MaxEntryOverhead]byte)(b)
	} else {
		var padded [MaxEntryOverhead]byte
		copy(padded[:], b)
		h = &padded
	}

	typ, ext, n := h[0], byte(0), 1
	creator := d.creator
	if typ&extended != 0 {
		ext, n = h[1], 2
		if ext&extCreator != 0 {
			creator, n = core.NodeID(le.Uint16(h[2:])), 4
		}
	}
	local := d.prev.nextLocal
	idBytes := int(typ & idBytesMask)
	if idBytes != 0 {
		local, n = low(le.Uint64(h[n:]), idBytes), n+idBytes
	}
	d.prev.nextLocal = local + 1
	if width := widths[typ>>lengthShift&widthMask]; width != 0 {
		d.prev.length, n = int(low(le.Uint64(h[n:]), width)), n+width
	}
	number := uint64(1)
	if width := widths[typ>>versionShift&widthMask]; width != 0 {
		number, n = low(le.Uint64(h[n:]), width), n+width
	}
	length := d.prev.length
	e.Flags, e.Total, e.Offset = 0, 0, 0
	if ext != 0 {
		n += d.extras(h[n:], ext, e)
		if ext&extDelete != 0 {
			length = 0
		}
	}

	end := n + length
	if length < 0 || end > len(b) || idBytes > maxIDBytes || local > uint64(core.MaxLocalID) ||
		number-1 >= MaxNumber || d.prev.epoch == 0 {
		return d.fail(errMalformedEntry)
	}
	e.ID = core.NewChunkID(creator, core.LocalID(local))
	e.Version = NewVersion(d.prev.epoch, uint32(number), ext&extDelete != 0)
	e.Time = d.prev.time
	e.Value = b[n:end:end]
	d.rest = b[end:]
	return ext&(extPart|extChecksum|extReserved) == 0 || d.verify(b[:end], ext, e)
}

func (d *Decoder) extras(h []byte, ext byte, e *Entry) int {
	n := 0
	if ext&extEpoch != 0 {
		d.prev.epoch = low(le.Uint64(h), epochBytes)
		n += epochBytes
	}
	if ext&extTime != 0 {
		d.prev.time = le.Uint32(h[n:])
		n += 4
	}
	if ext&extFlags != 0 {
		e.Flags = h[n]
		n++
	}
	if ext&extPart != 0 {
		e.Total, e.Offset = le.Uint32(h[n:]), le.Uint32(h[n+4:])
		n += 8
	}
	return n
}

// verify does the checks that most entries do not need, and consumes the
// checksum.
func (d *Decoder) verify(encoded []byte, ext byte, e *Entry) bool {
	badPart := len(e.Value) == 0 || e.Total > core.MaxChunkSize || int64(e.Offset)+int64(len(e.Value)) > int64(e.Total)
	if ext&extReserved != 0 || ext&extPart != 0 && badPart {
		return d.fail(errMalformedEntry)
	}
	if ext&extChecksum != 0 {
		if len(d.rest) < checksumSize || le.Uint32(d.rest) != crc32.Checksum(encoded, castagnoli) {
			return d.fail(errEntryChecksum)
		}
		d.rest = d.rest[checksumSize:]
	}
	return true
}

func (d *Decoder) fail(err error) bool {
	d.rest, d.err = nil, err
	return false
}

// low keeps the n lowest bytes of v.
func low(v uint64, n int) uint64 { return v & (1<<(8*n) - 1) }

// EachEntry calls visit for each of a zone's entries in b.
func EachEntry(zone core.ZoneID, b []byte, visit func(*Entry) error) error {
	var e Entry
	decoder := NewDecoder(zone, b)
	for decoder.Next(&e) {
		if err := visit(&e); err != nil {
			return err
		}
	}
	return decoder.Err()
}
