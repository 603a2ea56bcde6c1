// Package config loads a node's settings: the defaults, then a TOML file, then
// overrides of single keys. It remembers where each key was set, so that every
// error can say what to change.
//
// A new key is a tagged field below, a value in defaults, and a line in
// config.toml. Its limits go in validate.go.
package config

import (
	"cmp"
	"math"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
)

// The tables that choose a plug-in.
const (
	DeviceTable    = "device"
	SelectorTable  = "selector"
	TransportTable = "transport"
	PlacerTable    = "placer"
)

// The values of replication.durability.
const (
	DurabilitySync  = "sync"
	DurabilityAsync = "async"
)

// Config is a node's settings. config.toml describes each key.
type Config struct {
	Node        Node        `toml:"node"`
	Cluster     Cluster     `toml:"cluster"`
	Clients     Clients     `toml:"clients"`
	Device      Choice      `toml:"device"`
	Log         Log         `toml:"log"`
	Selector    Choice      `toml:"selector"`
	Transport   Choice      `toml:"transport"`
	Placer      Choice      `toml:"placer"`
	Replication Replication `toml:"replication"`
	Security    Security    `toml:"security"`
	Logging     Logging     `toml:"logging"`
}

// Node is the table [node].
type Node struct {
	Address string `toml:"address"`
	// PeerAddress and AdminAddress are derived from Address by Load if they are left empty.
	PeerAddress  string   `toml:"peer_address"`
	AdminAddress string   `toml:"admin_address"`
	DataDir      string   `toml:"data_dir"`
	Roles        []string `toml:"roles"`
	Rack         string   `toml:"rack"`
	MemoryLimit  Size     `toml:"memory_limit"`
}

// Cluster is the table [cluster].
type Cluster struct {
	Superpeers     []string      `toml:"superpeers"`
	Etcd           []string      `toml:"etcd"`
	EtcdPrefix     string        `toml:"etcd_prefix"`
	Lease          time.Duration `toml:"lease"`
	RequestTimeout time.Duration `toml:"request_timeout"`
}

// Alone reports whether the node is its cluster's only superpeer.
func (c Cluster) Alone() bool { return len(c.Superpeers) == 0 && len(c.Etcd) == 0 }

// Choice is a table that picks one of the plug-ins of an interface.
type Choice struct {
	Kind string `toml:"kind"`
}

// Log is the table [log]. Its fields are named as in [chunklog.Options], which
// is how the engine's objections find their key.
type Log struct {
	ZoneSize            Size          `toml:"zone_size"`
	SegmentSize         Size          `toml:"segment_size"`
	WriteBufferSize     Size          `toml:"write_buffer_size"`
	FlushInterval       time.Duration `toml:"flush_interval"`
	SecondaryBufferSize Size          `toml:"secondary_buffer_size"`
	PrimaryLogSize      Size          `toml:"primary_log_size"`
	VersionBufferBudget Size          `toml:"version_buffer_budget"`
	Checksums           bool          `toml:"checksums"`
	Timestamps          bool          `toml:"timestamps"`
	Activation          Fraction      `toml:"activation"`
	Prompt              Fraction      `toml:"prompt"`
	ScrubInterval       time.Duration `toml:"scrub_interval"`
	ScrubRate           Size          `toml:"scrub_rate"`
}

// Replication is the table [replication].
type Replication struct {
	Replicas int `toml:"replicas"`
	// MinReplicas is 0 for the default, which depends on the rest.
	MinReplicas  int           `toml:"min_replicas"`
	Durability   string        `toml:"durability"`
	ReplaceAfter time.Duration `toml:"replace_after"`
	CopyRate     Size          `toml:"copy_rate"`
}

func defaults() Config {
	engine, node := chunklog.DefaultOptions(), replication.DefaultOptions()
	return Config{
		Node:    Node{Address: DefaultAddress, DataDir: "ramkeep-data", Roles: slices.Clone(roleNames)},
		Cluster: Cluster{Superpeers: []string{}, Etcd: []string{}, EtcdPrefix: node.EtcdPrefix, Lease: node.Lease, RequestTimeout: node.RequestTimeout},
		Clients: Clients{BufferLimit: defaultBufferLimit},
		Device:  Choice{Kind: "direct"},
		Log: Log{
			ZoneSize:            Size(engine.ZoneSize),
			SegmentSize:         Size(engine.SegmentSize),
			WriteBufferSize:     Size(engine.WriteBufferSize),
			FlushInterval:       engine.FlushInterval,
			SecondaryBufferSize: Size(engine.SecondaryBufferSize),
			PrimaryLogSize:      Size(engine.PrimaryLogSize),
			VersionBufferBudget: Size(engine.VersionBufferBudget),
			Checksums:           engine.Checksums,
			Timestamps:          engine.Timestamps,
			Activation:          Fraction(engine.Activation),
			Prompt:              Fraction(engine.Prompt),
			ScrubInterval:       engine.ScrubInterval,
			ScrubRate:           Size(engine.ScrubRate),
		},
		Selector:    Choice{Kind: "costbenefit"},
		Transport:   Choice{Kind: "tcp"},
		Placer:      Choice{Kind: "copyset"},
		Replication: Replication{Replicas: node.Replicas, Durability: DurabilitySync, ReplaceAfter: node.ReplaceAfter, CopyRate: Size(node.CopyRate)},
		Security:    Security{ClientTLS: true},
		Logging:     Logging{Format: FormatText, Level: "info"},
	}
}

// Options returns the settings of the log engine, without a logger or a selector.
func (l Log) Options() chunklog.Options {
	mode := chunklog.TwoLevel
	switch {
	case l.SecondaryBufferSize == 0: // nothing is buffered, so a primary log has no use either
		mode = chunklog.SecondaryOnly
	case l.PrimaryLogSize == 0:
		mode = chunklog.NoPrimaryLog
	}
	return chunklog.Options{
		ZoneSize:            int64(l.ZoneSize),
		SegmentSize:         int64(l.SegmentSize),
		WriteBufferSize:     int64(l.WriteBufferSize),
		FlushInterval:       l.FlushInterval,
		SecondaryBufferSize: int64(l.SecondaryBufferSize),
		PrimaryLogSize:      int64(l.PrimaryLogSize),
		VersionBufferBudget: int64(l.VersionBufferBudget),
		Mode:                mode,
		Checksums:           l.Checksums,
		Timestamps:          l.Timestamps,
		Activation:          float64(l.Activation),
		Prompt:              float64(l.Prompt),
		ScrubInterval:       cmp.Or(l.ScrubInterval, -1), // to the engine, 0 is the default and less is off
		ScrubRate:           int64(l.ScrubRate),
	}
}

// portAbove returns the address whose port is offset above the given one, or
// false if there is none. Port 0 asks for any free port, and so stays 0.
func portAbove(host string, port, offset uint16) (string, bool) {
	if port > math.MaxUint16-offset {
		return "", false
	}
	if port != 0 {
		port += offset
	}
	return net.JoinHostPort(host, strconv.Itoa(int(port))), true
}
