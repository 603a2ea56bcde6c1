package server

import (
	"context"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// command describes one command of the protocol.
type command struct {
	name string // in lower case
	// The bounds on the number of arguments do not count the name.
	minArgs, maxArgs int
	// paired says that the arguments come in twos.
	paired bool
	access access
	// serial is the number of arguments with which it can be part of a series, or 0.
	serial int
	// run writes one reply. If it fails, the error replaces what it wrote. It
	// must not keep args.
	run func(s *session, ctx context.Context, args [][]byte) error
}

// access says what a command needs of the node.
type access int

const (
	// anytime is for commands that tell nothing of the chunks, and work while the node starts.
	anytime access = iota
	// serving is for those that tell nothing of the chunks either, but need the node to serve.
	serving
	// The replies to reads and writes wait for the disk.
	reads
	writes
)

const (
	many = resp.MaxArguments
	// longestName bounds the names in the table.
	longestName = 32

	errSyntax     = resp.ErrorReply("ERR syntax error")
	errNotInteger = resp.ErrorReply("ERR value is not an integer or out of range")
)

var commands = byName([]command{
	{name: "ping", maxArgs: 1, access: serving, run: (*session).ping},
	{name: "echo", minArgs: 1, maxArgs: 1, run: (*session).echo},
	{name: "hello", maxArgs: many, run: (*session).hello},
	{name: "quit", maxArgs: many, run: (*session).leave},
	{name: "post", maxArgs: many, run: (*session).refuseHTTP},
	{name: "host:", maxArgs: many, run: (*session).refuseHTTP},

	{name: "chunk.create", minArgs: 1, maxArgs: many, access: writes, run: (*session).chunkCreate},
	{name: "chunk.get", minArgs: 1, maxArgs: many, access: reads, run: (*session).chunkGet},
	{name: "chunk.put", minArgs: 2, maxArgs: many, paired: true, access: writes, run: (*session).chunkPut},
	{name: "chunk.restore", minArgs: 2, maxArgs: many, paired: true, access: writes, run: (*session).chunkRestore},
	{name: "chunk.del", minArgs: 1, maxArgs: many, access: writes, run: (*session).chunkDel},
	{name: "chunk.scan", minArgs: 1, maxArgs: many, access: reads, run: (*session).chunkScan},
	{name: "chunk.sync", access: writes, run: (*session).chunkSync},
	{name: "chunk.locate", minArgs: 1, maxArgs: 1, access: serving, run: (*session).chunkLocate},
	{name: "chunk.forward", minArgs: 1, maxArgs: 1, run: (*session).chunkForward},

	{name: "get", minArgs: 1, maxArgs: 1, access: reads, serial: 1, run: (*session).get},
	{name: "set", minArgs: 2, maxArgs: 2, access: writes, serial: 2, run: (*session).set},

	{name: "ramkeep.nodes", access: serving, run: (*session).nodes},
	{name: "ramkeep.status", run: (*session).status},
	{name: "ramkeep.migrate", minArgs: 3, maxArgs: 4, access: serving, run: (*session).migrate},
	{name: "ramkeep.drain", minArgs: 1, maxArgs: 1, access: serving, run: (*session).drain},
	{name: "ramkeep.undrain", minArgs: 1, maxArgs: 1, access: serving, run: (*session).undrain},
	{name: "ramkeep.rebalance", access: serving, run: (*session).rebalance},
	{name: "ramkeep.rebuild", maxArgs: 1, run: (*session).rebuild},
	{name: "ramkeep.acceptloss", minArgs: 1, maxArgs: 1, access: serving, run: (*session).acceptLoss},
})

func byName(list []command) map[string]*command {
	table := make(map[string]*command, len(list))
	for _, cmd := range list {
		table[cmd.name] = &cmd
	}
	return table
}

// findCommand looks a name up in any case, or returns nil.
func findCommand(name []byte) *command {
	var lower [longestName]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		lower[i] = toLower(c)
	}
	return commands[string(lower[:len(name)])]
}

func (c *command) takes(args int) bool {
	return c.minArgs <= args && args <= c.maxArgs && (!c.paired || args%2 == 0)
}

// isKeyword reports whether arg is the lower-case keyword, in any case.
func isKeyword(arg []byte, keyword string) bool {
	if len(arg) != len(keyword) {
		return false
	}
	for i, c := range arg {
		if toLower(c) != keyword[i] {
			return false
		}
	}
	return true
}

func toLower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
