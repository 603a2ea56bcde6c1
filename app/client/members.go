package client

import (
	"context"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// listAge is how old the list of nodes may be before a call has it renewed.
const listAge = 5 * time.Second

// node returns the node at an address, or nil for none.
func (c *Client) node(address string) *node {
	if address == "" {
		return nil
	}
	c.mu.Lock()
	n := c.add(address)
	renew := time.Since(c.listed) > listAge
	c.mu.Unlock()
	if renew || n.health().err != nil {
		c.probe(n)
	}
	return n
}

// add makes sure that a node is known. The caller holds mu.
func (c *Client) add(address string) *node {
	n := c.byAddress[address]
	if n == nil {
		n = &node{client: c, address: address, turns: make(chan struct{}, c.options.Connections)}
		if c.life != nil && c.life.Err() != nil {
			n.retire()
		}
		c.byAddress[address], c.nodes = n, append(c.nodes, n)
	}
	return n
}

// anyNode returns the first node that seems up, or on later tries one after it. If none
// does, all take turns.
func (c *Client) anyNode(try int) *node {
	c.mu.Lock()
	all := c.nodes
	c.mu.Unlock()
	var up []*node
	for _, n := range all {
		if n.health().err != nil {
			c.probe(n)
		} else if up = append(up, n); len(up) > try {
			break
		}
	}
	if len(up) == 0 {
		up = all
	}
	return c.node(up[try%len(up)].address)
}

func (c *Client) anyUp() bool {
	c.mu.Lock()
	all := c.nodes
	c.mu.Unlock()
	return slices.ContainsFunc(all, func(n *node) bool { return n.health().err == nil })
}

// probe has a node surveyed in the background, unless it just was. Only calls start
// probes, so an idle client is silent.
func (c *Client) probe(n *node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Err() != nil || !n.beginProbe() {
		return
	}
	c.probing.Go(func() {
		defer n.endProbe()
		_ = c.survey(c.life, n) // The node's health tells.
	})
}

// survey finds out whether a node serves, and which others it knows. It has a connection
// of its own, as all those of the pool may be stuck.
func (c *Client) survey(ctx context.Context, n *node) error {
	conn, err := n.dial(ctx)
	if err != nil {
		n.fail(err)
		return err
	}
	defer conn.close()
	var addresses []string
	err = conn.quick(ctx, request{name: "RAMKEEP.NODES", decode: func(r *resp.ReplyReader) (err error) {
		addresses, err = r.Strings()
		return err
	}})
	if err != nil {
		n.fail(err)
		return err
	}
	n.recover()
	c.list(addresses)
	return nil
}

// list adds the nodes that are up, and drops the others, but for the seeds.
func (c *Client) list(addresses []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listed = time.Now()
	up := map[*node]bool{}
	for _, address := range addresses {
		if resp.Dialable(address) {
			up[c.add(address)] = true
		}
	}
	c.nodes = slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { // anyNode may be reading the old slice.
		gone := !up[n] && !n.seed
		if gone {
			n.retire()
			delete(c.byAddress, n.address)
			c.ranges.forgetOwner(n.address)
			c.slots.forgetOwner(n.address)
		}
		return gone
	})
}
