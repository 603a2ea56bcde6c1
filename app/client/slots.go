package client

import (
	"context"
	"net"
	"strconv"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

func slotsOf(names [][]byte) []core.ChunkID {
	slots := make([]core.ChunkID, len(names))
	for i, name := range names {
		slots[i] = core.ChunkID(core.Slot(name))
	}
	return slots
}

// locateSlot is [Client.locate] for names. It learns all slots at once.
func (c *Client) locateSlot(ctx context.Context, slot core.ChunkID, try int) (location, error) {
	found := location{Range: core.Range{First: slot, Last: slot}}
	err := c.send(ctx, c.anyNode(try), request{
		name: "CLUSTER", args: 1,
		encode: func(w *resp.Writer) { w.BulkString("SLOTS") },
		decode: func(r *resp.ReplyReader) error {
			count, err := r.Array()
			for ; count > 0 && err == nil; count-- {
				var l location
				if l, err = readSlots(r); err != nil {
					break
				}
				if c.slots.learn(l); l.Contains(slot) {
					found = l
				}
			}
			return err
		},
	})
	return found, err
}

// readSlots reads [first, last, [host, port, node ID, {}]].
func readSlots(r *resp.ReplyReader) (l location, err error) {
	if err := r.ArrayOf(3); err != nil {
		return l, err
	}
	first, err := r.Int()
	if err != nil {
		return l, err
	}
	last, err := r.Int()
	if err != nil {
		return l, err
	}
	if first < 0 || first > last || last >= core.Slots {
		return l, resp.ProtocolError("the slots are no range")
	}
	l = location{Range: core.Range{First: core.ChunkID(first), Last: core.ChunkID(last)}, learned: time.Now()}
	l.owner, err = readMaster(r)
	return l, err
}

// readMaster returns no address for one that cannot be dialed.
func readMaster(r *resp.ReplyReader) (string, error) {
	if err := r.ArrayOf(4); err != nil {
		return "", err
	}
	text, _, err := r.Bulk()
	if err != nil {
		return "", err
	}
	host := string(text)
	port, err := r.Int()
	if err != nil {
		return "", err
	}
	if _, _, err := r.Bulk(); err != nil {
		return "", err
	}
	address := net.JoinHostPort(host, strconv.FormatInt(port, 10))
	if !resp.Dialable(address) {
		address = ""
	}
	return address, r.ArrayOf(0)
}
