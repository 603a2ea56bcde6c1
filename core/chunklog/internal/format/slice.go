package format

import "errors"

// SliceHeaderSize is what a slice takes beyond its entries.
const SliceHeaderSize = 28

var errMalformedSlice = errors.New("malformed slice")

// Slice is a piece of one zone's stream in the primary log:
//
//	| zone identity: 8 | stream offset: 8 | durable stream offset: 8 | length: 4 | entries |
type Slice struct {
	Zone uint64
	// Offset is where Entries stand in the zone's stream.
	Offset uint64
	// Durable is how much of the stream was durable when the slice was written.
	Durable uint64
	Entries []byte
}

// Append appends the slice.
func (s Slice) Append(dst []byte) []byte {
	dst = le.AppendUint64(dst, s.Zone)
	dst = le.AppendUint64(dst, s.Offset)
	dst = le.AppendUint64(dst, s.Durable)
	dst = le.AppendUint32(dst, uint32(len(s.Entries)))
	return append(dst, s.Entries...)
}

// ParseSlices calls visit for each slice in a primary frame's payload. The
// entries point into the payload.
func ParseSlices(payload []byte, visit func(Slice)) error {
	for len(payload) > 0 {
		if len(payload) < SliceHeaderSize {
			return errMalformedSlice
		}
		end := SliceHeaderSize + int64(le.Uint32(payload[24:]))
		if end > int64(len(payload)) {
			return errMalformedSlice
		}
		visit(Slice{
			Zone:    le.Uint64(payload),
			Offset:  le.Uint64(payload[8:]),
			Durable: le.Uint64(payload[16:]),
			Entries: payload[SliceHeaderSize:end],
		})
		payload = payload[end:]
	}
	return nil
}
