package server

import (
	"context"
	"encoding/json"
	"strconv"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// These commands may take minutes, so they end when the server begins to stop.

func (s *session) nodes(context.Context, [][]byte) error {
	s.learn(func(c *clientRecord) { c.ownTool = true })
	addresses := s.node.LiveAddresses()
	s.reply.Array(len(addresses))
	for _, address := range addresses {
		s.reply.BulkString(address)
	}
	return nil
}

func (s *session) status(context.Context, [][]byte) error {
	return replyJSON[replication.Status](s)(s.node.Status(s.stopping))
}

// migrate is RAMKEEP.MIGRATE ZONE id address, or RAMKEEP.MIGRATE RANGE|SLOTS first last address.
func (s *session) migrate(_ context.Context, args [][]byte) error {
	to, reply := string(args[len(args)-1]), replyJSON[replication.Moved](s)
	switch {
	case isKeyword(args[0], "zone") && len(args) == 3:
		var zone core.ZoneID
		if err := zone.UnmarshalText(args[1]); err != nil {
			return err
		}
		return reply(s.node.Migrate(s.stopping, zone, to))
	case isKeyword(args[0], "range") && len(args) == 4:
		if err := s.parseIDs(args[1:3], 1); err != nil {
			return err
		}
		return reply(s.node.MigrateRange(s.stopping, core.Range{First: s.ids[0], Last: s.ids[1]}, to))
	case isKeyword(args[0], "slots") && len(args) == 4:
		first, errFirst := strconv.Atoi(string(clip(args[1])))
		last, errLast := strconv.Atoi(string(clip(args[2])))
		if errFirst != nil || errLast != nil {
			return errNotInteger
		}
		return reply(s.node.MigrateSlots(s.stopping, core.SlotRange{First: first, Last: last}, to))
	default:
		return errSyntax
	}
}

func (s *session) drain(_ context.Context, args [][]byte) error {
	return replyJSON[replication.Moved](s)(s.node.Drain(s.stopping, string(args[0])))
}

func (s *session) undrain(_ context.Context, args [][]byte) error {
	if err := s.node.Undrain(s.stopping, string(args[0])); err != nil {
		return err
	}
	s.reply.Status("OK")
	return nil
}

func (s *session) rebalance(context.Context, [][]byte) error {
	return replyJSON[replication.Moved](s)(s.node.Rebalance(s.stopping))
}

// rebuild is RAMKEEP.REBUILD [FORCE].
func (s *session) rebuild(_ context.Context, args [][]byte) error {
	if len(args) > 0 && !isKeyword(args[0], "force") {
		return errSyntax
	}
	return replyJSON[replication.Rebuilt](s)(s.node.RebuildMetadata(s.stopping, len(args) > 0))
}

func (s *session) acceptLoss(_ context.Context, args [][]byte) error {
	var zone core.ZoneID
	if err := zone.UnmarshalText(args[0]); err != nil {
		return err
	}
	from, err := s.node.AcceptLoss(s.stopping, zone)
	s.reply.BulkString(from)
	return err
}

// replyJSON returns a function that takes the results of a call.
func replyJSON[Result any](s *session) func(Result, error) error {
	return func(result Result, err error) error {
		if err != nil {
			return err
		}
		text, err := json.Marshal(result)
		s.reply.Bulk(text)
		return err
	}
}
