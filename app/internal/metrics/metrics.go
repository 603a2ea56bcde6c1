// Package metrics measures a node for Prometheus. Counts that the node keeps anyway are read when
// they are scraped, and times are taken for each flush. So nothing is done for each chunk, and no
// label has a value that depends on the data or the cluster.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ramkeep/ramkeep/core"
)

const (
	namespace = "ramkeep"
	// maxScrapes bounds those that run at a time.
	maxScrapes = 4
)

// Metrics is one node's. Several can be in one process.
type Metrics struct {
	registry                        *prometheus.Registry
	acknowledgements, syncs, writes prometheus.Histogram
}

// New returns the metrics of the process, and histograms that are empty.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	histogram := func(name, help string, buckets []float64) prometheus.Histogram {
		h := prometheus.NewHistogram(prometheus.HistogramOpts{Namespace: namespace, Name: name, Help: help, Buckets: buckets})
		m.registry.MustRegister(h)
		return h
	}
	seconds := prometheus.ExponentialBuckets(62.5e-6, 2, 18)
	m.acknowledgements = histogram("acknowledgement_seconds", "How long a batch of replies was held for the backups' disks.", seconds)
	m.syncs = histogram("disk_sync_seconds", "How long a sync of this node's device took.", seconds)
	m.writes = histogram("disk_write_size_bytes", "The sizes of the writes to this node's device.", prometheus.ExponentialBuckets(4096, 2, 13))
	return m
}

// Handler answers scrapes.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// Acknowledged takes how long a batch of replies was held.
func (m *Metrics) Acknowledged(waited time.Duration) { m.acknowledgements.Observe(waited.Seconds()) }

// Meter returns a device whose writes and syncs are measured.
func (m *Metrics) Meter(device core.Device) core.Device { return meteredDevice{device, m} }

type meteredDevice struct {
	core.Device
	metrics *Metrics
}

func (d meteredDevice) Create(name string) (core.Log, error) { return d.meter(d.Device.Create(name)) }

func (d meteredDevice) Open(name string) (core.Log, error) { return d.meter(d.Device.Open(name)) }

// CheckPresence passes on the optional interface, which embedding alone would hide.
func (d meteredDevice) CheckPresence() error {
	if checker, ok := d.Device.(core.PresenceChecker); ok {
		return checker.CheckPresence()
	}
	return nil
}

func (d meteredDevice) meter(log core.Log, err error) (core.Log, error) {
	if err != nil {
		return nil, err
	}
	return meteredLog{log, d.metrics}, nil
}

type meteredLog struct {
	core.Log
	metrics *Metrics
}

func (l meteredLog) WriteAt(p []byte, off int64) (int, error) {
	l.metrics.writes.Observe(float64(len(p)))
	return l.Log.WriteAt(p, off)
}

func (l meteredLog) Sync() error {
	began := time.Now()
	err := l.Log.Sync()
	l.metrics.syncs.Observe(time.Since(began).Seconds())
	return err
}
