package client

import (
	"context"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

const (
	// maxMisses bounds the lookups of one try that find no owner. A node tells only of
	// one such ID at a time, so the rest are cheaper to forward.
	maxMisses = 8
	// recheckAfter is how long a range is believed while its owner seems down.
	recheckAfter = 50 * time.Millisecond
)

// space is what calls are routed by: chunk IDs, or slots.
type space struct {
	rangeCache
	// locate asks a node, and learns what that says.
	locate func(ctx context.Context, id core.ChunkID, try int) (location, error)
}

func (c *Client) space(named bool) *space {
	if named {
		return &c.slots
	}
	return &c.ranges
}

// share is the chunks of a call that one master has, by their places in the call.
type share struct {
	// owner is nil for those whose master is not known.
	owner  *node
	places []int
}

// route picks the node for a request. Unless that owns all the chunks, it is to forward:
// so a write across masters keeps the promises that the cluster gives for it.
func (c *Client) route(ctx context.Context, in *space, ids []core.ChunkID, writes bool, try int) (n *node, direct bool, err error) {
	shares, err := c.divide(ctx, in, ids, try)
	if err != nil {
		return nil, false, err
	}
	for _, s := range shares {
		if s.owner == nil {
			continue
		}
		switch h := s.owner.health(); {
		case h.err == nil && n == nil:
			n = s.owner
		case writes && h.silent() && time.Since(h.since) < c.options.PingTimeout:
			// If it hangs, a forwarded write would end in doubt, and its zones are about to
			// move. If they stay, it is only this client that cannot reach it.
			return nil, false, again{fmt.Errorf("node %s: %w", s.owner.address, h.err)}
		}
	}
	if n == nil {
		return c.anyNode(try), false, nil
	}
	return n, len(shares) == 1, nil
}

// divide sorts chunks by their masters.
func (c *Client) divide(ctx context.Context, in *space, ids []core.ChunkID, try int) (shares []share, err error) {
	var (
		found  location
		at     int
		misses int
		index  = map[*node]int{}
	)
	for place, id := range ids {
		if place == 0 || !found.Contains(id) {
			var owner *node
			if found, owner = c.cached(in, id); owner == nil && misses < maxMisses {
				if found, err = in.locate(ctx, id, try); err != nil {
					return nil, err
				}
				if owner = c.node(found.owner); owner == nil {
					misses++
				}
			}
			var known bool
			if at, known = index[owner]; !known {
				at, index[owner], shares = len(shares), len(shares), append(shares, share{owner: owner})
			}
		}
		shares[at].places = append(shares[at].places, place)
	}
	return shares, nil
}

// cached returns no owner if the ID has to be looked up.
func (c *Client) cached(in *space, id core.ChunkID) (location, *node) {
	if found, ok := in.find(id); ok {
		if owner := c.node(found.owner); owner.health().err == nil || time.Since(found.learned) < recheckAfter {
			return found, owner
		}
	}
	return location{Range: core.Range{First: id, Last: id}}, nil
}

// locate asks another node on each try, because one that is cut off has old metadata.
func (c *Client) locate(ctx context.Context, id core.ChunkID, try int) (location, error) {
	found := location{learned: time.Now()}
	err := c.send(ctx, c.anyNode(try), request{
		name: "CHUNK.LOCATE", args: 1,
		encode: func(w *resp.Writer) { w.IDs([]core.ChunkID{id}) },
		decode: func(r *resp.ReplyReader) (err error) {
			if err = r.ArrayOf(3); err != nil {
				return err
			}
			if found.First, err = r.ID(); err != nil {
				return err
			}
			if found.Last, err = r.ID(); err != nil {
				return err
			}
			if !found.Contains(id) {
				return resp.ProtocolError("the range lacks the ID that was asked for")
			}
			owner, _, err := r.Bulk()
			if resp.Dialable(string(owner)) {
				found.owner = string(owner)
			}
			return err
		},
	})
	if err == nil {
		c.ranges.learn(found)
	}
	return found, err
}
