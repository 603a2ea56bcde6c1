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
	// storeless says that the reply tells nothing of the store, and so need not
	// wait for the disk.
	storeless bool
	// run writes one reply. If it fails, the error replaces what it wrote. It
	// must not keep args.
	run func(s *session, ctx context.Context, args [][]byte) error
}

const (
	many = resp.MaxArguments
	// longestName bounds the names in the table.
	longestName = 32

	errSyntax     = resp.ErrorReply("ERR syntax error")
	errNotInteger = resp.ErrorReply("ERR value is not an integer or out of range")
)

var commands = byName([]command{
	{name: "ping", maxArgs: 1, storeless: true, run: (*session).ping},
	{name: "echo", minArgs: 1, maxArgs: 1, storeless: true, run: (*session).echo},
	{name: "hello", maxArgs: many, storeless: true, run: (*session).hello},
	{name: "quit", maxArgs: many, storeless: true, run: (*session).leave},
	{name: "post", maxArgs: many, storeless: true, run: (*session).refuseHTTP},
	{name: "host:", maxArgs: many, storeless: true, run: (*session).refuseHTTP},

	{name: "chunk.create", minArgs: 1, maxArgs: many, run: (*session).chunkCreate},
	{name: "chunk.get", minArgs: 1, maxArgs: many, run: (*session).chunkGet},
	{name: "chunk.put", minArgs: 2, maxArgs: many, paired: true, run: (*session).chunkPut},
	{name: "chunk.del", minArgs: 1, maxArgs: many, run: (*session).chunkDel},
	{name: "chunk.scan", minArgs: 1, maxArgs: many, run: (*session).chunkScan},
	{name: "chunk.sync", run: (*session).chunkSync},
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
