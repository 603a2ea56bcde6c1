package offline

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

type zoneJSON struct {
	ID       string               `json:"id"`
	Label    string               `json:"label,omitempty"`
	LabelHex string               `json:"label_hex,omitempty"`
	Replica  *nodeinspect.Replica `json:"replica,omitempty"`
	Epoch    uint64               `json:"epoch"`
	Segments []segmentJSON        `json:"segments"`
}

type segmentJSON struct {
	Number      uint64    `json:"number"`
	Offset      int64     `json:"offset"`
	Used        int64     `json:"used"`
	Open        bool      `json:"open"`
	Reorganized bool      `json:"reorganized"`
	Created     time.Time `json:"created"`
}

type entryJSON struct {
	Segment uint64       `json:"segment"`
	Frame   int64        `json:"frame"`
	ID      core.ChunkID `json:"id"`
	Epoch   uint64       `json:"epoch"`
	Version uint32       `json:"version"`
	Delete  bool         `json:"delete"`
	Live    bool         `json:"live"`
	Flags   uint8        `json:"flags"`
	Length  int          `json:"length"`
	Total   int          `json:"total,omitempty"`
	Offset  int          `json:"offset,omitempty"`
	Time    time.Time    `json:"time,omitzero"`
}

// jsonListing writes one object, with a line for each zone and entry.
type jsonListing struct {
	out         *bufio.Writer
	withEntries bool
	// inArray says that the innermost open array has an element.
	inArray bool
}

func (l *jsonListing) beginStore(head storeHead) {
	l.write(string(unclosed(head)))
	l.beginArray("zones")
}

func (l *jsonListing) beginZone(zone inspect.Zone, replica *nodeinspect.Replica) {
	head := zoneJSON{ID: zone.ID.String(), Replica: replica, Epoch: zone.Epoch, Segments: make([]segmentJSON, len(zone.Segments))}
	if isText(zone.Label) {
		head.Label = string(zone.Label)
	} else {
		head.LabelHex = hex.EncodeToString(zone.Label)
	}
	for i, s := range zone.Segments {
		head.Segments[i] = segmentJSON{Number: s.Number, Offset: s.Offset, Used: s.Used, Open: s.Open, Reorganized: s.Reorganized, Created: s.Created.UTC()}
	}
	_ = l.element(unclosed(head)) // the error lasts
	if l.withEntries {
		l.beginArray("entries")
	}
}

func (l *jsonListing) entry(e inspect.Entry) error {
	return l.element(marshal(entryJSON{
		Segment: e.Segment, Frame: e.Frame, ID: e.ID, Epoch: e.Epoch, Version: e.Version, Delete: e.Delete, Live: e.Live,
		Flags: e.Flags, Length: e.Length, Total: e.Total, Offset: e.Offset, Time: e.Time.UTC(),
	}))
}

func (l *jsonListing) endZone(damage []Damage) {
	if l.withEntries {
		l.write("]")
	}
	l.write(`,"damage":` + string(marshal(damage)) + "}")
	l.inArray = true
}

func (l *jsonListing) endStore() { l.write("]}\n") }

func (l *jsonListing) beginArray(name string) {
	l.write(`,"` + name + `":[`)
	l.inArray = false
}

func (l *jsonListing) element(encoded []byte) error {
	if l.inArray {
		l.write(",")
	}
	l.inArray = true
	l.write("\n")
	_, err := l.out.Write(encoded)
	return err
}

func (l *jsonListing) write(text string) { _, _ = l.out.WriteString(text) } // the error lasts

// marshal cannot fail for these types: their times come from 64 bits of
// nanoseconds or 32 of seconds, and so have years that JSON can hold.
func marshal[T storeHead | zoneJSON | entryJSON | []Damage](value T) []byte {
	encoded, _ := json.Marshal(value)
	return encoded
}

// unclosed leaves an object open for more fields.
func unclosed[T storeHead | zoneJSON](object T) []byte {
	return bytes.TrimSuffix(marshal(object), []byte("}"))
}

func isText(label []byte) bool {
	return utf8.Valid(label) && !bytes.ContainsFunc(label, unicode.IsControl)
}
