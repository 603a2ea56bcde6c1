package bench

import (
	"slices"
	"time"
)

// Result is what bench --json prints.
type Result struct {
	Load WritePhase `json:"load"`
	// Update is nil for a run without updates.
	Update  *UpdatePhase `json:"update,omitempty"`
	Recover Phase        `json:"recover"`
	// LogRAM is the peak of the log's process before the recovery.
	LogRAM   int64 `json:"log_ram_bytes"`
	Verified bool  `json:"verified"`
}

// Phase is the time that a phase took.
type Phase struct {
	Seconds         float64 `json:"seconds"`
	ChunksPerSecond float64 `json:"chunks_per_s"`
}

// NewPhase returns one that ends now.
func NewPhase(chunks int64, start time.Time) Phase {
	seconds := time.Since(start).Seconds()
	return Phase{Seconds: seconds, ChunksPerSecond: float64(chunks) / seconds}
}

// WritePhase ends when its last chunk is durable.
type WritePhase struct {
	Phase
	// DiskBytes is all that was written, to all logs. That of the last phase
	// includes what closing the logs wrote.
	DiskBytes int64 `json:"disk_bytes"`
	// Latency is nil unless the writer has waited on its way.
	Latency *Latency `json:"latency,omitempty"`
}

// Latency is how long a group of batches took from its first append until it was durable.
type Latency struct {
	P50  float64 `json:"p50_s"`
	P99  float64 `json:"p99_s"`
	P999 float64 `json:"p999_s"`
}

func newLatency(waits []time.Duration) *Latency {
	if len(waits) == 0 {
		return nil
	}
	slices.Sort(waits)
	at := func(permille int) float64 { return waits[(len(waits)*permille+999)/1000-1].Seconds() }
	return &Latency{P50: at(500), P99: at(990), P999: at(999)}
}

// UpdatePhase is the phase that overwrites chunks.
type UpdatePhase struct {
	WritePhase
	Reorganization
}

// Reorganization says how well the log kept up with the updates, and at what
// cost. Utilization is that of whichever zone was the fullest at the time.
type Reorganization struct {
	PeakUtilization float64 `json:"peak_utilization"`
	// P95Utilization was not exceeded for 95% of the time.
	P95Utilization float64 `json:"p95_utilization"`
	RewrittenBytes int64   `json:"rewritten_bytes"`
}
