package server

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// offered returns the commands that COMMAND tells of, by name.
func (t commandTable) offered() (list []*command) {
	for _, cmd := range t {
		if cmd.family != "" {
			list = append(list, cmd)
		}
	}
	slices.SortFunc(list, func(a, b *command) int { return cmp.Compare(a.name, b.name) })
	return list
}

// named returns an offered command or nil for each name, which may be like "client|id".
// Without names, it returns all.
func (t commandTable) named(names [][]byte) (list []*command) {
	if len(names) == 0 {
		return t.offered()
	}
	for _, name := range names {
		name, word, nested := bytes.Cut(name, []byte("|"))
		cmd := t.find(name)
		if cmd == nil || cmd.family == "" {
			cmd = nil
		} else if nested {
			cmd = cmd.subcommand(word)
		}
		list = append(list, cmd)
	}
	return list
}

// arity counts the words of a call with the name. It is negative if there may be more.
func (c *command) arity() int {
	words := c.minArgs + 1 + bytes.Count([]byte(c.name), []byte("|"))
	if c.maxArgs > c.minArgs {
		return -words
	}
	return words
}

// keyPositions counts the name as 0, and the last argument as -1.
func (c *command) keyPositions() (first, last, step int) {
	switch c.keys {
	case firstKey:
		return 1, 1, 1
	case everyKey:
		return 1, -1, max(c.tuple, 1)
	default:
		return 0, 0, 0
	}
}

func (c *command) flags() (flags, categories []string) {
	switch c.access {
	case anytime:
		flags = []string{"loading", "stale"}
	case reads:
		flags, categories = []string{"readonly"}, []string{"@read"}
	case writes:
		flags, categories = []string{"write"}, []string{"@write"}
	}
	if c.grows {
		flags = append(flags, "denyoom")
	}
	switch c.family {
	case "string", "connection":
		categories = append(categories, "@"+c.family)
	case "generic":
		categories = append(categories, "@keyspace")
	}
	return flags, categories
}

func (s *session) commandCount(context.Context, [][]byte) error {
	return s.replyInt(len(s.table.offered()), nil)
}

func (s *session) commandInfo(_ context.Context, names [][]byte) error {
	list, limit := s.table.named(names), s.reply.Len()+s.limits.replySize
	s.reply.Array(len(list))
	for _, cmd := range list {
		if s.describe(cmd); s.reply.Len() > limit {
			return s.tooLarge("ask for fewer commands at a time")
		}
	}
	return nil
}

func (s *session) describe(cmd *command) {
	if cmd == nil {
		s.reply.Null(s.version)
		return
	}
	flags, categories := cmd.flags()
	first, last, step := cmd.keyPositions()
	s.reply.Array(10)
	s.reply.BulkString(cmd.name)
	s.reply.Int(int64(cmd.arity()))
	s.replyWords(flags...)
	s.reply.Int(int64(first))
	s.reply.Int(int64(last))
	s.reply.Int(int64(step))
	s.replyWords(categories...)
	s.replyWords() // Tips would send a command to several nodes, and any one answers for all.
	s.describeKeys(cmd)
	s.reply.Array(len(cmd.subcommands))
	for i := range cmd.subcommands {
		s.describe(&cmd.subcommands[i])
	}
}

// describeKeys gives the key positions again, in the form that newer clients read.
func (s *session) describeKeys(cmd *command) {
	first, last, step := cmd.keyPositions()
	if first == 0 {
		s.reply.Set(s.version, 0)
		return
	}
	search := func(key, kind string, fields int) {
		s.reply.BulkString(key)
		s.reply.Map(s.version, 2)
		s.replyText("type", kind)
		s.reply.BulkString("spec")
		s.reply.Map(s.version, fields)
	}
	s.reply.Set(s.version, 1)
	s.reply.Map(s.version, 3)
	s.reply.BulkString("flags")
	if cmd.access == writes {
		s.replyWords("RW")
	} else {
		s.replyWords("RO")
	}
	search("begin_search", "index", 1)
	s.replyNumber("index", int64(first))
	search("find_keys", "range", 3)
	s.replyNumber("lastkey", int64(min(last, 0)))
	s.replyNumber("keystep", int64(step))
	s.replyNumber("limit", 0)
}

func (s *session) replyWords(words ...string) {
	s.reply.Set(s.version, len(words))
	for _, word := range words {
		s.reply.Status(word)
	}
}

func (s *session) commandDocs(_ context.Context, names [][]byte) error {
	var list []*command
	for _, cmd := range s.table.named(names) {
		if cmd != nil && !slices.Contains(list, cmd) {
			list = append(list, cmd)
		}
	}
	s.reply.Map(s.version, len(list))
	for _, cmd := range list {
		s.document(cmd)
	}
	return nil
}

func (s *session) document(cmd *command) {
	s.reply.BulkString(cmd.name)
	s.reply.Map(s.version, 2+min(len(cmd.subcommands), 1))
	s.replyText("summary", cmd.summary)
	s.replyText("group", cmd.family)
	if len(cmd.subcommands) > 0 {
		s.reply.BulkString("subcommands")
		s.reply.Map(s.version, len(cmd.subcommands))
		for i := range cmd.subcommands {
			s.document(&cmd.subcommands[i])
		}
	}
}

// commandList is COMMAND LIST [FILTERBY MODULE name|ACLCAT category|PATTERN pattern].
func (s *session) commandList(_ context.Context, args [][]byte) error {
	var wanted func(*command) bool
	switch {
	case len(args) == 0:
		wanted = func(*command) bool { return true }
	case len(args) != 3 || !isKeyword(args[0], "filterby"):
		return errSyntax
	case isKeyword(args[1], "module"):
		wanted = func(*command) bool { return false }
	case isKeyword(args[1], "aclcat"):
		wanted = func(c *command) bool {
			_, categories := c.flags()
			return slices.ContainsFunc(categories, func(category string) bool { return isKeyword(args[2], category[1:]) })
		}
	case isKeyword(args[1], "pattern"):
		pattern := glob(bytes.ToLower(args[2]))
		wanted = func(c *command) bool { return pattern.matches([]byte(c.name)) }
	default:
		return errSyntax
	}
	var names [][]byte
	for _, parent := range s.table.offered() {
		for _, cmd := range append([]command{*parent}, parent.subcommands...) {
			if wanted(&cmd) {
				names = append(names, []byte(cmd.name))
			}
		}
	}
	s.replyNames(names)
	return nil
}

func (s *session) commandGetKeys(_ context.Context, call [][]byte) error {
	cmd := s.table.find(call[0])
	switch {
	case cmd == nil:
		return resp.ErrorReply("ERR Invalid command specified")
	case cmd.keys == noKeys:
		return resp.ErrorReply("ERR The command has no key arguments")
	case len(call)-1 < cmd.minArgs || len(call)-1 > cmd.maxArgs:
		return resp.ErrorReply("ERR Invalid number of arguments specified for command")
	}
	first, last, step := cmd.keyPositions()
	if last < 0 {
		last += len(call)
	}
	var names [][]byte
	for i := first; i <= last; i += step {
		names = append(names, call[i])
	}
	if len(names) > 1 && replySize(names) > s.limits.replySize {
		return s.tooLarge("give fewer keys")
	}
	s.replyNames(names)
	return nil
}
