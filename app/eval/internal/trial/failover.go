package trial

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/app/eval/internal/daemon"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/core"
)

// What Failover measures.
var (
	LeaseOut   = report.Metric{Key: "lease", Label: "From the kill until the lease is out, s"}
	AfterLease = report.Metric{Key: "after_lease", Label: "From then until all is readable, s"}
	AfterKill  = report.Metric{Key: "after_kill", Label: "From the kill until all is readable, s"}
)

const (
	clusterSize, superpeers = 5, 3
	createSize              = 2000
)

// Failover loads chunks of 64 bytes into a master of a cluster with the default config, and kills it.
type Failover struct {
	Chunks int64
	// Coordinator picks that superpeer, in place of a node that is none.
	Coordinator bool
}

func (f Failover) run(ctx context.Context, lab *Lab) (report.Measures, error) {
	addresses, err := ports.FreeBlocks(ctx, clusterSize)
	if err != nil {
		return nil, err
	}
	var nodes []*daemon.Daemon
	for i, address := range addresses {
		node, err := daemon.StartNode(ctx, lab.ramkeep, lab.dir, address,
			fmt.Sprint("node.data_dir=node", i), `cluster.superpeers=["`+strings.Join(addresses[:superpeers], `","`)+`"]`)
		if err != nil {
			return nil, err
		}
		defer node.Kill()
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		if err := node.Await(ctx); err != nil {
			return nil, err
		}
	}
	victim, err := f.pick(ctx, lab, addresses)
	if err != nil {
		return nil, err
	}
	c, err := client.Dial(ctx, addresses[victim:victim+1], client.Options{})
	if err != nil {
		return nil, err
	}
	defer func() { _ = c.Close() }() // It never fails.
	samples, err := fill(ctx, c, lab.scaled(f.Chunks))
	if err != nil {
		return nil, err
	}
	return timeFailover(ctx, c, nodes[victim], nodes[(victim+1)%clusterSize], samples)
}

func (f Failover) pick(ctx context.Context, lab *Lab, addresses []string) (int, error) {
	if !f.Coordinator {
		return clusterSize - 1, nil
	}
	status, err := decode[struct {
		Nodes []struct {
			Address     string
			Coordinator bool
		}
	}](lab.command(ctx, lab.ramkeep, "status", "--json", "--addr", addresses[0]))
	for _, node := range status.Nodes {
		if node.Coordinator {
			return slices.Index(addresses, node.Address), nil
		}
	}
	return 0, errors.Join(errors.New("the cluster has no coordinator"), err)
}

// fill returns the first and last ID of each create, and so some of every zone.
func fill(ctx context.Context, c *client.Client, chunks int64) ([]core.ChunkID, error) {
	samples := make([]core.ChunkID, chunks/createSize*2)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for i := 0; i < len(samples); i += 2 {
		group.Go(func() error {
			values := make([]byte, createSize*64)
			_, _ = rand.Read(values) // It never fails.
			ids, err := c.Create(ctx, slices.Collect(slices.Chunk(values, 64))...)
			if err == nil {
				samples[i], samples[i+1] = ids[0], ids[len(ids)-1]
			}
			return err
		})
	}
	return samples, group.Wait()
}

func timeFailover(ctx context.Context, c *client.Client, victim, witness *daemon.Daemon, samples []core.ChunkID) (report.Measures, error) {
	killed := time.Now()
	victim.Kill()
	var expired, readable time.Duration
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		for ; ; time.Sleep(5 * time.Millisecond) {
			up, err := witness.Conn.Nodes(ctx)
			if expired = time.Since(killed); err != nil || !slices.Contains(up, victim.Address) {
				return err
			}
		}
	})
	group.Go(func() error {
		values, err := c.Get(ctx, samples...)
		if readable = time.Since(killed); slices.ContainsFunc(values, func(v []byte) bool { return len(v) != 64 }) {
			return errors.New("a chunk is missing after the failover")
		}
		return err
	})
	err := group.Wait()
	return report.Measures{LeaseOut: expired.Seconds(), AfterLease: (readable - expired).Seconds(), AfterKill: readable.Seconds()}, err
}
