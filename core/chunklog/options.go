package chunklog

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
)

// Mode says how a zone's small writes reach the disk. Large ones always go
// straight to the zone's secondary log. [Log.Wait] means the same in all modes.
type Mode int

const (
	// TwoLevel makes the small writes of all zones durable together in the
	// primary log, and gathers them in secondary log buffers.
	TwoLevel Mode = iota
	// SecondaryOnly writes everything straight to the secondary logs.
	SecondaryOnly
	// NoPrimaryLog keeps small writes in the secondary log buffers alone until
	// a buffer is full, its zone is idle, someone waits, or the log is closed.
	// It is for hosts with a battery that lasts until Close.
	NoPrimaryLog
)

// Options configure a [Log]. A zero field stands for its value in
// [DefaultOptions]. All but SegmentSize may differ from one Open to the next.
type Options struct {
	_ struct{}

	// ZoneSize is how many bytes of chunks a zone is meant to hold. Twice as
	// much is the budget of its secondary log.
	ZoneSize int64
	// SegmentSize is the unit in which secondary logs are read and reorganized.
	SegmentSize int64
	// WriteBufferSize is the size of the ring that all writes pass through. It
	// is flushed when half full.
	WriteBufferSize int64
	// FlushInterval is the longest that a write stays in the write buffer.
	FlushInterval time.Duration
	// SecondaryBufferSize is the size from which a zone's share of a flush is
	// large. At most a quarter of a segment, and of the primary log, is used.
	SecondaryBufferSize int64
	// PrimaryLogSize is the size at which the primary log wraps around.
	PrimaryLogSize int64
	// VersionBufferBudget is the RAM for the version buffers of all zones.
	VersionBufferBudget int64
	Mode                Mode
	// Checksums gives each entry a checksum of its own, beside its frame's.
	Checksums bool
	// Timestamps records in each entry when it was logged.
	Timestamps bool

	// Activation is the utilization from which a secondary log is reorganized
	// periodically, the fullest first.
	Activation float64
	// Prompt is the utilization from which it is reorganized at once. Four points
	// above it, writers to the zone wait for room.
	Prompt float64
	// Selector picks the segments to reorganize. Without one, those with the
	// largest share of dead bytes go first. Package selection has others. Two
	// open logs must not share one.
	Selector core.SegmentSelector

	// ScrubInterval is the rest before each background check of all logs. A
	// negative one turns the scrub off.
	ScrubInterval time.Duration
	// ScrubRate is the most bytes a second that the scrub reads.
	ScrubRate int64

	// Logger is told of repairs, damage and failures. It is called on the goroutines
	// that do the work, so it must not block. The default discards.
	Logger *slog.Logger
	// Now tells the time. The default is [time.Now].
	Now func() time.Time
	// Rand is the source of the logs' identities. The default is [rand.Reader].
	Rand io.Reader
}

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
)

// DefaultOptions returns the values that zero fields stand for.
func DefaultOptions() Options { return Options{}.withDefaults() }

func (o Options) withDefaults() Options {
	o.ZoneSize = cmp.Or(o.ZoneSize, 256*mib)
	o.SegmentSize = cmp.Or(o.SegmentSize, 8*mib)
	o.WriteBufferSize = cmp.Or(o.WriteBufferSize, 32*mib)
	o.FlushInterval = cmp.Or(o.FlushInterval, 100*time.Millisecond)
	o.SecondaryBufferSize = cmp.Or(o.SecondaryBufferSize, 128*kib)
	o.PrimaryLogSize = cmp.Or(o.PrimaryLogSize, 256*mib)
	o.VersionBufferBudget = cmp.Or(o.VersionBufferBudget, 128*mib)
	o.Activation = cmp.Or(o.Activation, 0.60)
	o.Prompt = cmp.Or(o.Prompt, 0.75)
	o.ScrubInterval = cmp.Or(o.ScrubInterval, 24*time.Hour)
	o.ScrubRate = cmp.Or(o.ScrubRate, 16*mib)
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Rand == nil {
		o.Rand = rand.Reader
	}
	return o
}

// OptionError reports a field of [Options] with an impossible value.
type OptionError struct {
	_ struct{}

	// Field is the name of the field.
	Field string
	// Reason says which values are valid.
	Reason string
}

func (e *OptionError) Error() string { return fmt.Sprintf("option %s %s", e.Field, e.Reason) }

// Validate returns an [*OptionError] for the first impossible value, as [Open]
// would.
func (o Options) Validate() error {
	o = o.withDefaults()
	for _, r := range []struct {
		field            string
		value, low, high int64
	}{
		{"ZoneSize", o.ZoneSize, mib, 64 * gib},
		{"SegmentSize", o.SegmentSize, 64 * kib, 256 * mib},
		{"WriteBufferSize", o.WriteBufferSize, 64 * kib, gib},
		{"SecondaryBufferSize", o.SecondaryBufferSize, 4 * kib, 16 * mib},
		{"PrimaryLogSize", o.PrimaryLogSize, 256 * kib, 64 * gib},
		{"VersionBufferBudget", o.VersionBufferBudget, 64 * kib, 1024 * gib},
		{"ScrubRate", o.ScrubRate, 64 * kib, 64 * gib},
	} {
		if r.value < r.low || r.value > r.high {
			return &OptionError{Field: r.field, Reason: fmt.Sprintf("must be from %s to %s", sizeText(r.low), sizeText(r.high))}
		}
	}
	switch {
	case o.SegmentSize%(64*kib) != 0:
		return &OptionError{Field: "SegmentSize", Reason: "must be a multiple of 64KiB"}
	case o.SegmentSize > o.ZoneSize/4:
		return &OptionError{Field: "SegmentSize", Reason: fmt.Sprintf("must be at most a quarter of the zone size, here %s",
			sizeText(o.ZoneSize/4&^(64*kib-1)))}
	case o.FlushInterval < time.Millisecond || o.FlushInterval > time.Minute:
		return &OptionError{Field: "FlushInterval", Reason: "must be from 1ms to 1m"}
	case !(o.Prompt >= 0.6 && o.Prompt <= 0.9): // Also refuses NaN.
		return &OptionError{Field: "Prompt", Reason: "must be from 0.6 to 0.9"}
	case !(o.Activation >= 0.5 && o.Activation <= o.Prompt):
		return &OptionError{Field: "Activation", Reason: fmt.Sprintf("must be from 0.5 to the prompt threshold, here %v", o.Prompt)}
	case o.ScrubInterval > 0 && o.ScrubInterval < time.Second:
		return &OptionError{Field: "ScrubInterval", Reason: "must be at least 1s"}
	case o.Mode < TwoLevel || o.Mode > NoPrimaryLog:
		return &OptionError{Field: "Mode", Reason: "must be TwoLevel, SecondaryOnly or NoPrimaryLog"}
	}
	return nil
}

// threshold is the size from which a zone's share of a flush is large. The caps
// ensure that a full secondary log buffer fits in one frame of either log.
func (o Options) threshold() int {
	if o.Mode == SecondaryOnly {
		return 0
	}
	return int(min(o.SecondaryBufferSize, o.SegmentSize/4, o.PrimaryLogSize/4))
}

// longestUnchained is the length of the longest value that is logged as one
// entry. Two of them fit in a segment.
func (o Options) longestUnchained() int {
	return int(min(o.SegmentSize/2-format.HeaderSize, writebuffer.MaxBody(o.WriteBufferSize)) - format.MaxEntryOverhead)
}

func sizeText(n int64) string {
	switch {
	case n%gib == 0:
		return fmt.Sprintf("%dGiB", n/gib)
	case n%mib == 0:
		return fmt.Sprintf("%dMiB", n/mib)
	default:
		return fmt.Sprintf("%dKiB", n/kib)
	}
}
