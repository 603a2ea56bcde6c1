package server

import (
	"context"
	"slices"
	"strings"
)

// adoptSubcommands makes c run its subcommands, gives them full names as in "client|id",
// and adds HELP.
func (c *command) adoptSubcommands() {
	bare := c.run
	c.subcommands = append(slices.Clone(c.subcommands), command{name: "help", run: helpFor(c), summary: "Lists the subcommands"})
	for i := range c.subcommands {
		sub := &c.subcommands[i]
		sub.name, sub.access, sub.family = c.name+"|"+sub.name, c.access, c.family
	}
	c.run = func(s *session, ctx context.Context, args [][]byte) error {
		if len(args) == 0 {
			return bare(s, ctx, args)
		}
		switch sub := c.subcommand(args[0]); {
		case sub == nil:
			return errorf("ERR unknown subcommand '%s'. Try %s HELP.", quotable(args[0]), strings.ToUpper(c.name))
		case !sub.takes(len(args) - 1):
			return sub.wrongArguments()
		default:
			return sub.run(s, ctx, args[1:])
		}
	}
}

// subcommand looks a word up in any case, or returns nil.
func (c *command) subcommand(word []byte) *command {
	for i := range c.subcommands {
		if sub := &c.subcommands[i]; isKeyword(word, sub.name[len(c.name)+1:]) {
			return sub
		}
	}
	return nil
}

func helpFor(c *command) handler {
	return func(s *session, _ context.Context, _ [][]byte) error {
		s.reply.Array(len(c.subcommands))
		for _, sub := range c.subcommands {
			s.reply.Status(strings.ToUpper(strings.ReplaceAll(sub.name, "|", " ")) + ": " + sub.summary)
		}
		return nil
	}
}
