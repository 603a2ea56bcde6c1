package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/backends/direct"
)

const (
	nodeCount  = 5
	superpeers = 3
	// zoneCount is about how many zones the chunks fill: some for each node that is left.
	zoneCount = 12
	// chunkOverhead is what a zone counts for each chunk beside its value.
	chunkOverhead = 8
	segmentSize   = 256 << 10
	adminOffset   = 2
)

// cluster is the nodes' processes and their directory.
type cluster struct {
	dir    string
	device string
	// zoneSize is a multiple of segmentSize.
	zoneSize int64
	nodes    []*process
	// died is told of a node that ends unasked.
	died        func(error)
	stopSweeper func()
}

func newCluster(options Options, died func(error)) (*cluster, error) {
	dir, err := os.MkdirTemp(options.Dir, "ramkeep-demo-")
	if err != nil {
		return nil, fmt.Errorf("%w; name a directory that you can write to with --dir", err)
	}
	if absolute, err := filepath.Abs(dir); err == nil {
		dir = absolute
	}
	bytes := int64(options.Chunks) * int64(options.Size+chunkOverhead)
	return &cluster{
		dir: dir, device: chooseDevice(dir), zoneSize: max(bytes/zoneCount/segmentSize+1, 4) * segmentSize,
		died: died, stopSweeper: startSweeper(dir),
	}, nil
}

// chooseDevice falls back on the page cache where the file system refuses O_DIRECT.
func chooseDevice(dir string) string {
	if device, err := direct.Open(filepath.Join(dir, "probe")); err != nil || device.Close() != nil {
		return "buffered"
	}
	return "direct"
}

// master is the node that is loaded and killed. It is no superpeer.
func (c *cluster) master() *process { return c.nodes[nodeCount-1] }

func (c *cluster) statusPage() string {
	first := netip.MustParseAddrPort(c.nodes[0].address)
	return fmt.Sprintf("http://%s/", netip.AddrPortFrom(first.Addr(), first.Port()+adminOffset))
}

func (c *cluster) start(ctx context.Context) error {
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("find this program, to start it as the nodes: %w", err)
	}
	addresses, err := ports.FreeBlocks(ctx, nodeCount)
	if err != nil {
		return err
	}
	// This file keeps a config of the user's own from being read.
	config := filepath.Join(c.dir, "config.toml")
	if err := os.WriteFile(config, nil, 0o600); err != nil {
		return err
	}
	for i, address := range addresses {
		args := []string{"serve", "--config", config}
		for _, setting := range c.settings(i, addresses) {
			args = append(args, "--set", setting)
		}
		node := &process{name: fmt.Sprint("node ", i+1), address: address, log: filepath.Join(c.dir, fmt.Sprintf("node%d.log", i+1))}
		if err := node.start(program, args, c.dir, c.died); err != nil {
			return fmt.Errorf("start %s: %w", node.name, err)
		}
		c.nodes = append(c.nodes, node)
	}
	return nil
}

// settings name all that a custom build may have set, and that would lead out of the demo.
func (c *cluster) settings(i int, addresses []string) []string {
	return []string{
		"node.address=" + addresses[i], `node.peer_address=""`, `node.admin_address=""`, fmt.Sprint("node.data_dir=node", i+1),
		`node.roles=["master","backup","superpeer"]`,
		`cluster.superpeers=["` + strings.Join(addresses[:superpeers], `","`) + `"]`, "cluster.etcd=[]",
		`security.password_file=""`, `security.ca_file=""`, `security.cert_file=""`, `security.key_file=""`, "security.client_certificates=false",
		"device.kind=" + c.device, "transport.kind=tcp",
		fmt.Sprint("log.zone_size=", c.zoneSize), fmt.Sprint("log.segment_size=", segmentSize), "log.primary_log_size=16MiB",
		"placer.kind=random", "placer.random.disjunct_first_backups=true",
		"replication.replicas=3", "replication.durability=sync", "replication.replace_after=1s",
	}
}

func (c *cluster) close() error {
	for _, node := range c.nodes {
		node.expected.Store(true) // The end of one may end another.
	}
	for _, node := range c.nodes {
		node.kill()
	}
	err := os.RemoveAll(c.dir)
	c.stopSweeper()
	if err != nil {
		return errors.Join(errors.New("cannot remove the demo's files"), err)
	}
	return nil
}
