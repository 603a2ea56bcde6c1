package server

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// command describes one command of the protocol.
type command struct {
	name string // in lower case
	// The bounds on the number of arguments do not count the name.
	minArgs, maxArgs int
	// tuple is 2 if the arguments come in twos, 3 if in threes, and otherwise 0.
	tuple  int
	access access
	keys   keys
	// public says that it may be sent before the password.
	public bool
	// grows says that it is refused past the memory limit.
	grows bool
	// serial is the number of arguments with which it can be part of a series, or 0.
	serial int
	run    handler
	// subcommands are chosen by the first argument, and share the command's access. Then
	// run is only for a call without arguments.
	subcommands []command

	summary, family string
}

// handler writes one reply. If it fails, the error replaces what it wrote. It must not keep args.
type handler func(s *session, ctx context.Context, args [][]byte) error

// keys says which of a command's arguments are names. Cluster clients route by them.
type keys int

const (
	noKeys keys = iota
	firstKey
	// everyKey stands for all arguments, or for the first of each tuple.
	everyKey
)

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

// commandTable finds commands by their names.
type commandTable map[string]*command

// family is commands that COMMAND DOCS shows as one group.
type family struct {
	name     string
	commands []command
}

func newTable(families ...family) commandTable {
	table := commandTable{}
	for _, f := range families {
		for _, cmd := range f.commands {
			if cmd.family = f.name; cmd.subcommands != nil {
				cmd.adoptSubcommands()
			}
			table[cmd.name] = &cmd
		}
	}
	return table
}

// find looks a name up in any case, or returns nil.
func (t commandTable) find(name []byte) *command {
	var lower [longestName]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		lower[i] = toLower(c)
	}
	return t[string(lower[:len(name)])]
}

func findCommand(name []byte) *command { return commands.find(name) }

func (c *command) takes(args int) bool {
	return c.minArgs <= args && args <= c.maxArgs && (c.tuple == 0 || args%c.tuple == 0)
}

func (c *command) wrongArguments() resp.ErrorReply {
	return errorf("ERR wrong number of arguments for '%s' command", c.name)
}

func errorf(format string, args ...any) resp.ErrorReply {
	return resp.ErrorReply(fmt.Sprintf(format, args...))
}
