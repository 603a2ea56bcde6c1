package offline

import (
	"bufio"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

// The columns have fixed widths, because fitting them would need all rows first.
const (
	segmentRow = "  %7v  %12v  %10v  %-20v  %v\n"
	entryRow   = "  %7v  %12v  %-16v  %6v  %7v  %8v  %v\n"
)

// textListing writes a table of segments, and one of entries, for each zone.
type textListing struct {
	out        *bufio.Writer
	hasEntries bool // of the current zone
}

func (l *textListing) beginStore(head storeHead) {
	fmt.Fprintf(l.out, "store: %s device", head.Device)
	if head.SegmentSize > 0 {
		stop := "stopped cleanly"
		if head.Crashed {
			stop = "not stopped cleanly"
		}
		fmt.Fprintf(l.out, ", format %d, blocks of %s, segments of %s, %s",
			head.FormatVersion, progress.Bytes(head.BlockSize), progress.Bytes(head.SegmentSize), stop)
	}
	if head.Clustered {
		fmt.Fprint(l.out, ", part of a cluster")
	}
	fmt.Fprintln(l.out)
	l.writeDamage(head.Damage)
}

func (l *textListing) beginZone(zone inspect.Zone, replica *nodeinspect.Replica) {
	l.hasEntries = false
	var used int64
	for _, segment := range zone.Segments {
		used += segment.Used
	}
	fmt.Fprintf(l.out, "\nzone %v: epoch %d, %s in %s", zone.ID, zone.Epoch, progress.Bytes(used), progress.Count(len(zone.Segments), "segment"))
	switch {
	case replica != nil:
		fmt.Fprint(l.out, describeReplica(replica))
	case !isText(zone.Label):
		fmt.Fprintf(l.out, ", label %x", zone.Label)
	case len(zone.Label) > 0:
		fmt.Fprintf(l.out, ", label %q", zone.Label)
	}
	fmt.Fprintln(l.out)
	if len(zone.Segments) > 0 {
		fmt.Fprintf(l.out, segmentRow, "SEGMENT", "OFFSET", "USED", "CREATED", "STATE")
	}
	for _, segment := range zone.Segments {
		state := "closed"
		if segment.Open {
			state = "open"
		}
		if segment.Reorganized {
			state += ", reorganized"
		}
		fmt.Fprintf(l.out, segmentRow, segment.Number, segment.Offset, segment.Used, timeText(segment.Created), state)
	}
}

func describeReplica(r *nodeinspect.Replica) string {
	text, parts := fmt.Sprintf(", IDs %v, term %d", r.Range, r.Term), "IDs"
	if r.Named {
		text, parts = fmt.Sprintf(", names%s, term %d", describeSlots(r.Slots), r.Term), "slots"
	}
	if r.Depth > 0 {
		text += ", split off another"
	}
	if !slices.Equal(r.Pieces, []core.Range{r.Range}) {
		text += ", has left " + parts + " to another"
	}
	if r.Unfinished {
		text += ", unfinished"
	}
	return text
}

func (l *textListing) entry(e inspect.Entry) error {
	if !l.hasEntries {
		l.hasEntries = true
		fmt.Fprintf(l.out, entryRow, "SEGMENT", "FRAME", "CHUNK", "EPOCH", "VERSION", "LENGTH", "STATE")
	}
	segment, frame := "primary", "-"
	if e.Segment != 0 {
		segment, frame = strconv.FormatUint(e.Segment, 10), strconv.FormatInt(e.Frame, 10)
	}
	_, err := fmt.Fprintf(l.out, entryRow, segment, frame, e.ID, e.Epoch, e.Version, e.Length, entryState(e))
	return err
}

func entryState(e inspect.Entry) string {
	state := "dead"
	if e.Delete {
		state = "delete"
	} else if e.Live {
		state = "live"
	}
	if e.Total > 0 {
		state += fmt.Sprintf(", part at %d of %d", e.Offset, e.Total)
	}
	if e.Flags != 0 {
		state += fmt.Sprintf(", flags %#02x", e.Flags)
	}
	if !e.Time.IsZero() {
		state += ", written " + timeText(e.Time)
	}
	return state
}

func (l *textListing) endZone(damage []Damage) { l.writeDamage(damage) }

func (*textListing) endStore() {}

func (l *textListing) writeDamage(all []Damage) {
	for _, damage := range all {
		fmt.Fprintln(l.out, damage)
	}
}

func timeText(t time.Time) string { return t.UTC().Format(time.RFC3339) }
