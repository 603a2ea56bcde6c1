package server

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// shard is a node as cluster clients see it: a master without replicas.
type shard struct {
	replication.Shard
	id, host string
	port     int
}

func (s *session) shards(ctx context.Context) ([]shard, error) {
	found, err := s.node.Shards(ctx)
	shards := make([]shard, len(found))
	for i, one := range found {
		host, port := splitAddress(one.Address)
		if one.Self && (!resp.Dialable(one.Address) || port == 0) {
			host, port = s.localAddress()
		}
		shards[i] = shard{Shard: one, id: fmt.Sprintf("%040x", uint64(one.Node)), host: host, port: port}
	}
	return shards, err
}

// localAddress returns where the client has reached this node.
func (s *session) localAddress() (host string, port int) {
	return splitAddress(s.clients.get(s.id).local.String())
}

// splitAddress gives the port 0 for an address that has none.
func splitAddress(address string) (host string, port int) {
	host, digits, _ := net.SplitHostPort(address)
	port, _ = strconv.Atoi(digits)
	return host, port
}

func (s *session) clusterSlots(ctx context.Context, _ [][]byte) error {
	shards, err := s.shards(ctx)
	if err != nil {
		return err
	}
	type owned struct {
		core.SlotRange
		by *shard
	}
	var ranges []owned
	for i := range shards {
		for _, slots := range shards[i].Slots {
			ranges = append(ranges, owned{slots, &shards[i]})
		}
	}
	slices.SortFunc(ranges, func(a, b owned) int { return cmp.Compare(a.First, b.First) })
	s.reply.Array(len(ranges))
	for _, r := range ranges {
		s.reply.Array(3)
		s.reply.Int(int64(r.First))
		s.reply.Int(int64(r.Last))
		s.reply.Array(4)
		s.reply.BulkString(r.by.host)
		s.reply.Int(int64(r.by.port))
		s.reply.BulkString(r.by.id)
		s.reply.Map(s.version, 0)
	}
	return nil
}

func (s *session) clusterShards(ctx context.Context, _ [][]byte) error {
	shards, err := s.shards(ctx)
	if err != nil {
		return err
	}
	s.reply.Array(len(shards))
	for _, one := range shards {
		s.reply.Map(s.version, 2)
		s.reply.BulkString("slots")
		s.reply.Array(2 * len(one.Slots))
		for _, slots := range one.Slots {
			s.reply.Int(int64(slots.First))
			s.reply.Int(int64(slots.Last))
		}
		s.reply.BulkString("nodes")
		s.reply.Array(1)
		s.reply.Map(s.version, 7)
		s.replyText("id", one.id)
		s.replyNumber("port", int64(one.port))
		s.replyText("ip", one.host)
		s.replyText("endpoint", one.host)
		s.replyText("role", "master")
		s.replyNumber("replication-offset", 0)
		s.replyText("health", "online")
	}
	return nil
}

func (s *session) clusterNodes(ctx context.Context, _ [][]byte) error {
	shards, err := s.shards(ctx)
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, one := range shards {
		flags := "master"
		if one.Self {
			flags = "myself,master"
		}
		// The zeros are the port, pings and epoch of Redis's cluster bus, which nodes do not have.
		fmt.Fprintf(&text, "%s %s:%d@0 %s - 0 0 0 connected", one.id, oneLine.Replace(one.host), one.port, flags)
		for _, slots := range one.Slots {
			if fmt.Fprintf(&text, " %d", slots.First); slots.Last > slots.First {
				fmt.Fprintf(&text, "-%d", slots.Last)
			}
		}
		text.WriteByte('\n')
	}
	s.reply.Text(s.version, text.String())
	return nil
}

func (s *session) clusterInfo(ctx context.Context, _ [][]byte) error {
	state, served, known, masters := "fail", int64(0), 1, int64(0)
	if shards, err := s.node.Shards(ctx); err == nil {
		state, served, known = "ok", core.Slots, len(shards)
		for _, one := range shards {
			masters += int64(min(len(one.Slots), 1))
		}
	}
	var r report
	r.text("cluster_state", state)
	r.number("cluster_slots_assigned", core.Slots)
	r.number("cluster_slots_ok", served)
	r.number("cluster_slots_pfail", 0)
	r.number("cluster_slots_fail", core.Slots-served)
	r.number("cluster_known_nodes", int64(known))
	r.number("cluster_size", masters)
	r.number("cluster_current_epoch", 0)
	r.number("cluster_my_epoch", 0)
	s.reply.Text(s.version, r.String())
	return nil
}

func (s *session) clusterKeySlot(_ context.Context, args [][]byte) error {
	return s.replyInt(core.Slot(args[0]), nil)
}

func (s *session) clusterMyID(ctx context.Context, _ [][]byte) error {
	shards, err := s.shards(ctx)
	if err != nil {
		return err
	}
	self := slices.IndexFunc(shards, func(one shard) bool { return one.Self })
	if self < 0 {
		return fmt.Errorf("%w: the node is no member of the cluster", core.ErrUnavailable)
	}
	s.reply.BulkString(shards[self].id)
	return nil
}
