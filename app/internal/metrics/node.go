package metrics

import (
	"crypto/tls"
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ramkeep/ramkeep/app/internal/server"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
)

// Parts are what is read at each scrape.
type Parts struct {
	Log     *chunklog.Log
	Node    *replication.Node
	Clients *server.Server
	// TLS is nil if the node has no certificate.
	TLS *tls.Config
}

// Watch adds the metrics of a node's parts. Call it once.
func (m *Metrics) Watch(parts Parts) { m.registry.MustRegister(collector(parts)) }

type collector Parts

func (c collector) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(c, descriptions)
}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out := sink(metrics)
	c.collectLog(out)
	c.collectZones(out)
	c.collectNode(out)

	clients := c.Clients.Stats()
	out.gauge("client_connections", "Clients that are connected.", clients.Connections)
	out.counter("clients_refused_total", "Wrong passwords, and failed TLS handshakes on the client port.", clients.Refused)
	collectBuffers(out, clients.Buffers)
	if c.TLS != nil {
		certificate, _ := c.TLS.GetCertificate(nil) // It keeps the last one that it could read.
		out.gauge("certificate_expiry_timestamp_seconds", "When the node's certificate expires.", certificate.Leaf.NotAfter.Unix())
	}
}

func collectBuffers(out sink, s server.BufferStats) {
	for of, bytes := range map[string]int64{"requests": s.Requests, "replies": s.Replies} {
		out.add(prometheus.GaugeValue, "client_buffer_bytes", "RAM that all clients' requests and replies hold.",
			float64(bytes), prometheus.Labels{"of": of})
	}
	out.gauge("client_buffer_limit_bytes", "The limit in force on those buffers.", s.Limit)
	out.gauge("clients_waiting_for_buffers", "Connections that wait for room under that limit.", s.Waiting)
	out.counter("client_buffer_waits_total", "How often a connection had to wait for room.", s.Waits)
	out.counter("clients_dropped_total", "Clients that were disconnected for stalling while others waited.", s.Dropped)
}

func (c collector) collectLog(out sink) {
	s := c.Log.Stats()
	out.counter("logged_chunks_total", "Puts and deletes that this node has logged as a backup.", s.Chunks)
	out.counter("logged_bytes_total", "Bytes of those, as they were sent.", s.Bytes)
	for log, bytes := range map[string]int64{
		"primary": s.PrimaryBytes, "secondary": s.SecondaryBytes, "version": s.VersionBytes,
		"manifest": s.DiskBytes - s.PrimaryBytes - s.SecondaryBytes - s.VersionBytes,
	} {
		out.add(prometheus.CounterValue, "disk_written_bytes_total", "Bytes written to the device, by kind of log.", float64(bytes), prometheus.Labels{"log": log})
	}
	out.counter("rewritten_bytes_total", "The share of the secondary logs' bytes that reorganization wrote.", s.RewrittenBytes)
	out.counter("reorganizations_total", "Passes of reorganization over a zone.", s.Reorganizations)
	out.counter("reorganization_errors_total", "Passes that have failed.", s.ReorganizationErrors)
	for cause, stalls := range map[string]int64{"write_buffer": s.Stalls, "reorganization": s.ReorganizationWaits} {
		out.add(prometheus.CounterValue, "writer_stalls_total", "How often a writer had to wait, by what for.", float64(stalls), prometheus.Labels{"cause": cause})
	}
	out.counter("scrubbed_bytes_total", "Bytes that the scrub has checked.", s.ScrubbedBytes)
	out.gauge("version_buffer_bytes", "RAM that the version buffers hold.", s.VersionBufferBytes)
	out.flag("disk_failed", "1 if a write or sync has failed, so that the node logs nothing until it restarts.", c.Log.Err() != nil)
	out.flag("disk_full", "1 if the device lacked space when it was last asked for some.", c.Log.Full())
}

func (c collector) collectZones(out sink) {
	var used, reserved, damaged int64
	var fullest, sum float64
	zones := c.Log.Zones()
	for _, z := range zones {
		used, reserved, fullest, sum = used+z.UsedBytes, reserved+z.ReservedBytes, max(fullest, z.Utilization), sum+z.Utilization
		if errors.As(z.Err, new(*core.DamageError)) {
			damaged++
		}
	}
	out.gauge("replicas", "Zones in this node's log.", int64(len(zones)))
	out.gauge("replicas_damaged", "Those in which damage was found.", damaged)
	out.gauge("log_used_bytes", "What the secondary logs hold, live or dead.", used)
	out.gauge("log_reserved_bytes", "The space that they take on the device.", reserved)
	for of, share := range map[string]float64{"max": fullest, "mean": sum / float64(max(len(zones), 1))} {
		out.add(prometheus.GaugeValue, "log_utilization_ratio", "How much of its budget a secondary log uses.", share, prometheus.Labels{"of": of})
	}
}

func (c collector) collectNode(out sink) {
	s := c.Node.Stats()
	out.flag("ready", "1 if the node can serve.", c.Node.Err() == nil)
	out.flag("stalled", "1 if work is pending and has made no progress for three leases.", s.Stalled)
	out.gauge("chunks", "Chunks, with or without names, that this node has in RAM.", int64(s.Chunks))
	out.gauge("ram_bytes", "The RAM that they take.", s.RAM)
	out.gauge("memory_limit_bytes", "node.memory_limit, or 0.", s.MemoryLimit)
	out.gauge("zones", "Zones that this node owns.", int64(s.Zones))
	out.gauge("zones_recovering", "Those that are being recovered or moved.", int64(s.ZonesRecovering))
	out.gauge("zones_unrecoverable", "Those that it has failed to recover so far.", int64(s.ZonesUnrecoverable))
	out.gauge("zones_short_of_replicas", "Those with fewer backups in sync than the cluster allows, or than writes need.", int64(s.ZonesShortOfReplicas))
	out.counter("recovered_bytes_total", "Bytes that it has loaded from replicas.", s.RecoveredBytes)
	out.counter("copied_bytes_total", "Bytes that it has sent to fill replicas.", s.CopiedBytes)
	out.gauge("cluster_nodes", "Members of the cluster.", int64(s.Nodes))
	out.gauge("cluster_nodes_up", "Those that hold a lease.", int64(s.NodesUp))
	out.gauge("cluster_zones_without_owner", "Zones whose master holds no lease.", int64(s.ZonesWithoutOwner))
}

type sink chan<- prometheus.Metric

func (s sink) add(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(namespace+"_"+name, help, nil, labels), kind, value)
}

func (s sink) counter(name, help string, value int64) {
	s.add(prometheus.CounterValue, name, help, float64(value), nil)
}

func (s sink) gauge(name, help string, value int64) {
	s.add(prometheus.GaugeValue, name, help, float64(value), nil)
}

func (s sink) flag(name, help string, set bool) {
	var value int64
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}
