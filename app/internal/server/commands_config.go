package server

import (
	"bytes"
	"context"
	"slices"
	"strconv"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/replication"
)

// setting is how the node behaves, put as a setting of Redis.
type setting struct{ name, value string }

func (s *session) settings() []setting {
	fsync := "always"
	if s.node.Durability() == replication.Async {
		fsync = "everysec"
	}
	_, port := s.localAddress()
	return []setting{
		{"appendfsync", fsync},
		{"appendonly", "yes"},
		{"cluster-enabled", "yes"},
		{"cluster-require-full-coverage", "no"},
		{"databases", "1"},
		{"maxclients", strconv.Itoa(s.limits.connections)},
		{"maxmemory", strconv.FormatInt(s.node.Stats().MemoryLimit, 10)},
		{"maxmemory-clients", strconv.FormatInt(s.budget.limit, 10)},
		{"maxmemory-policy", evictionPolicy},
		{"notify-keyspace-events", ""},
		{"port", strconv.Itoa(port)},
		{"proto-max-bulk-len", strconv.Itoa(resp.MaxStringSize)},
		{"save", ""},
		{"timeout", "0"},
	}
}

func (s *session) configGet(_ context.Context, patterns [][]byte) error {
	var found []setting
	left := s.settings()
	for _, arg := range patterns {
		pattern := glob(bytes.ToLower(arg))
		left = slices.DeleteFunc(left, func(candidate setting) bool {
			if !pattern.matches([]byte(candidate.name)) {
				return false
			}
			if isKeyword(arg, candidate.name) {
				candidate.name = string(arg) // A client looks for it as it has spelled it.
			}
			found = append(found, candidate)
			return true
		})
	}
	s.reply.Map(s.version, len(found))
	for _, one := range found {
		s.replyText(one.name, one.value)
	}
	return nil
}
