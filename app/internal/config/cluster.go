package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/replication"
)

const (
	maxRack = 128
	// etcdPorts is how many ports above its address a superpeer needs.
	etcdPorts = 4
	// minCopyRate fills a zone of the default size in about an hour.
	minCopyRate = 64 << 10
)

// roleNames are in the order of the bits of [replication.Roles].
var roleNames = []string{"master", "backup", "superpeer"}

// NodeOptions returns what the config says of a node, without its parts.
func (c *Config) NodeOptions() replication.Options {
	o := replication.Options{
		Address: c.Node.Address, PeerAddress: c.Node.PeerAddress, Rack: c.Node.Rack, MemoryLimit: int64(c.Node.MemoryLimit),
		Superpeers: c.Cluster.Superpeers, Etcd: c.Cluster.Etcd, EtcdPrefix: c.Cluster.EtcdPrefix,
		Lease: c.Cluster.Lease, RequestTimeout: c.Cluster.RequestTimeout,
		Replicas: c.Replication.Replicas, MinReplicas: c.Replication.MinReplicas,
		ReplaceAfter: c.Replication.ReplaceAfter, CopyRate: int64(c.Replication.CopyRate),
		Credentials:     c.Security.Credentials(),
		EtcdCredentials: replication.Credentials{CAFile: c.Security.EtcdCAFile, CertFile: c.Security.EtcdCertFile, KeyFile: c.Security.EtcdKeyFile},
	}
	for _, role := range c.Node.Roles {
		o.Roles |= 1 << slices.Index(roleNames, role)
	}
	if c.Replication.Durability == DurabilityAsync {
		o.Durability = replication.Async
	}
	return o
}

func (l *loader) validateCluster(c *Config) error {
	cluster := c.Cluster
	for _, role := range c.Node.Roles {
		if err := l.validateOneOf("node.roles", role, roleNames...); err != nil {
			return err
		}
	}
	switch {
	case len(c.Node.Roles) == 0:
		return l.errorAt("node.roles", errors.New("got none, want one or more of "+oneOf(roleNames)))
	case cluster.Alone() && !slices.Contains(c.Node.Roles, "superpeer"):
		return l.errorAt("node.roles", errors.New(`a node without "superpeer" needs cluster.superpeers or cluster.etcd`))
	case len(c.Node.Rack) > maxRack:
		return l.errorAt("node.rack", fmt.Errorf("got %d bytes, want at most %d", len(c.Node.Rack), maxRack))
	case c.Node.MemoryLimit < 0:
		return l.errorAt("node.memory_limit", errors.New("want a size, or 0 for no limit"))
	case len(cluster.Superpeers) > 0 && len(cluster.Etcd) > 0:
		return l.errorAt("cluster.etcd", errors.New("it takes the place of cluster.superpeers: leave one of the two empty"))
	case cluster.EtcdPrefix == "" || !strings.HasSuffix(cluster.EtcdPrefix, "/"):
		return l.invalid("cluster.etcd_prefix", cluster.EtcdPrefix, errors.New(`want one that ends in a slash, such as "/ramkeep/"`))
	case cluster.Lease < time.Second || cluster.Lease > time.Hour || cluster.Lease%time.Second != 0:
		return l.errorAt("cluster.lease", fmt.Errorf("got %v, want whole seconds from 1s to 1h", cluster.Lease))
	case cluster.RequestTimeout < 100*time.Millisecond || cluster.RequestTimeout > time.Hour:
		return l.errorAt("cluster.request_timeout", fmt.Errorf("got %v, want 100ms to 1h", cluster.RequestTimeout))
	}
	for i, address := range cluster.Superpeers {
		if err := reachable(address, etcdPorts); err != nil {
			return l.invalid("cluster.superpeers", address, err)
		} else if slices.Contains(cluster.Superpeers[:i], address) {
			return l.invalid("cluster.superpeers", address, errors.New("twice; list each superpeer once"))
		}
	}
	if err := l.validateEndpoints(cluster.Etcd); err != nil {
		return err
	}
	return l.validateOwnAddresses(c)
}

func (l *loader) validateOwnAddresses(c *Config) error {
	if _, port, _ := SplitAddress(c.Node.Address); c.Cluster.Alone() && port > math.MaxUint16-etcdPorts {
		return l.invalid("node.address", c.Node.Address, fmt.Errorf("which leaves no %d ports above it; lower it", etcdPorts))
	}
	for _, own := range [][2]string{{"node.address", c.Node.Address}, {"node.peer_address", c.Node.PeerAddress}} {
		if host, _, _ := SplitAddress(own[1]); !c.Cluster.Alone() && isWildcard(host) {
			return l.invalid(own[0], own[1], errWildcard)
		}
	}
	return nil
}

var errWildcard = errors.New("which others cannot connect to; give this host's own name or IP address")

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// reachable checks the address of another node, which needs some ports above it too.
func reachable(address string, above uint16) error {
	host, port, err := SplitAddress(address)
	switch {
	case err != nil:
		return err
	case isWildcard(host):
		return errWildcard
	case port == 0 || port > math.MaxUint16-above:
		return fmt.Errorf("want a port from 1 to %d", math.MaxUint16-above)
	default:
		return nil
	}
}

func (l *loader) validateReplication(r Replication) error {
	switch {
	case r.Replicas < 1 || r.Replicas > replication.MaxReplicas:
		return l.errorAt("replication.replicas", fmt.Errorf("got %d, want 1 to %d", r.Replicas, replication.MaxReplicas))
	case r.MinReplicas < 0 || r.MinReplicas > r.Replicas:
		return l.errorAt("replication.min_replicas", fmt.Errorf("got %d, want 1 to replication.replicas (%d), or 0 for the default", r.MinReplicas, r.Replicas))
	case r.ReplaceAfter < 100*time.Millisecond:
		return l.errorAt("replication.replace_after", fmt.Errorf("got %v, want at least 100ms", r.ReplaceAfter))
	case r.CopyRate < minCopyRate:
		return l.errorAt("replication.copy_rate", fmt.Errorf("got %v, want at least %v", r.CopyRate, Size(minCopyRate)))
	default:
		return nil
	}
}
