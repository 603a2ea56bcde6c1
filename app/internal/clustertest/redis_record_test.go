//go:build linux

package clustertest

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// pipeline sends Redis commands in one write, reads their replies, and adds them to the history. It
// returns the first error among them.
func (r *recorder) pipeline(c *conn, requests ...[]string) (commands []command, firstErr error) {
	number, call := r.values.Add(1), r.now()
	for _, args := range requests {
		commands = append(commands, command{args: args, outcome: refused, pipeline: number, call: call, via: c.node.address})
	}
	if err := c.open(); err != nil {
		return commands, err
	}
	broken := c.sendAll(requests...)
	for i := range commands {
		cmd, err := &commands[i], broken
		if err == nil {
			cmd.result, err = readResult(c.replies, *cmd)
		}
		cmd.reply = r.now()
		cmd.outcome = r.outcomeOf(err, cmd.via, strings.Join(cmd.args, " "))
		if err != nil && code(err) == "" {
			broken = err
		}
		firstErr = cmp.Or(firstErr, err)
	}
	if broken != nil {
		c.close()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.redisHistory = append(r.redisHistory, commands...)
	return commands, firstErr
}

// readResult returns the reply to a command in the form that command.run gives it.
func readResult(replies *resp.ReplyReader, c command) (string, error) {
	switch {
	case c.name() == "DEL", c.name() == "INCR", c.name() == "APPEND":
		number, err := replies.Int()
		return strconv.FormatInt(number, 10), err
	case c.name() == "SET" && !c.hasOption("GET"):
		stored, err := replies.StatusOrNull("OK")
		if !stored {
			return null, err
		}
		return "OK", err
	default:
		value, found, err := replies.Bulk()
		if found && len(value) == 0 {
			return "(an empty value, which nobody wrote)", err
		}
		return string(value), err
	}
}

func (r *recorder) commands() []command {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.redisHistory)
}
