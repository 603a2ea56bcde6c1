package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// longestLabel keeps CLIENT LIST within the limit on a reply, with all connections taken.
const longestLabel = 1 << 10

// checkLabel refuses what could pass for another field or line of CLIENT LIST.
func checkLabel(what string, label []byte) error {
	switch {
	case slices.ContainsFunc(label, func(c byte) bool { return c < '!' || c > '~' }):
		return errorf("ERR %s cannot contain spaces, newlines or special characters.", what)
	case len(label) > longestLabel:
		return errorf("ERR %s cannot be longer than %d bytes.", what, longestLabel)
	default:
		return nil
	}
}

func (s *session) setName(name []byte) error {
	if err := checkLabel("Client names", name); err != nil {
		return err
	}
	s.clients.change(s.id, func(c *clientRecord) { c.name = string(name) })
	return nil
}

func (s *session) clientID(context.Context, [][]byte) error {
	s.reply.Int(s.id)
	return nil
}

func (s *session) clientGetName(context.Context, [][]byte) error {
	name := s.clients.get(s.id).name
	s.replyValue([]byte(name), name != "")
	return nil
}

func (s *session) clientSetName(_ context.Context, args [][]byte) error {
	return s.replyOK(s.setName(args[0]))
}

func (s *session) clientSetInfo(_ context.Context, args [][]byte) error {
	isName := isKeyword(args[0], "lib-name")
	if !isName && !isKeyword(args[0], "lib-ver") {
		return errorf("ERR Unrecognized option '%s'", quotable(args[0]))
	}
	if err := checkLabel(string(args[0]), args[1]); err != nil {
		return err
	}
	s.learn(func(c *clientRecord) {
		if isName {
			c.library = string(args[1])
		} else {
			c.libraryVersion = string(args[1])
		}
	})
	return s.replyOK(nil)
}

func (s *session) clientSwitch(_ context.Context, args [][]byte) error {
	if !isKeyword(args[0], "on") && !isKeyword(args[0], "off") {
		return errSyntax
	}
	return s.replyOK(nil)
}

func (s *session) clientInfo(context.Context, [][]byte) error {
	return s.replyClients(s.clients.get(s.id))
}

// clientList is CLIENT LIST [TYPE type | ID id [id …]].
func (s *session) clientList(_ context.Context, args [][]byte) error {
	clients := s.clients.all()
	switch {
	case len(args) == 0:
	case len(args) == 2 && isKeyword(args[0], "type"):
		isType := func(name string) bool { return isKeyword(args[1], name) }
		if slices.ContainsFunc([]string{"master", "replica", "slave", "pubsub"}, isType) {
			clients = nil
		} else if !isType("normal") {
			return errorf("ERR Unknown client type '%s'", quotable(args[1]))
		}
	case len(args) >= 2 && isKeyword(args[0], "id"):
		wanted := map[int64]bool{}
		for _, arg := range args[1:] {
			id, err := parseInteger(arg)
			if err != nil {
				return resp.ErrorReply("ERR Invalid client ID")
			}
			wanted[id] = true
		}
		clients = slices.DeleteFunc(clients, func(c clientRecord) bool { return !wanted[c.id] })
	default:
		return errSyntax
	}
	return s.replyClients(clients...)
}

func (s *session) replyClients(clients ...clientRecord) error {
	const (
		constant = "flags=N db=0 sub=0 psub=0 ssub=0 multi=-1 user=default"
		// These are not measured, but redis-py fails on a line without them.
		unmeasured = "qbuf-free=0 argv-mem=0 obl=0 oll=0"
	)
	var text strings.Builder
	for _, c := range clients {
		requests, replies := c.account.holdings()
		fmt.Fprintf(&text, "id=%d addr=%s laddr=%s name=%s age=%d %s ",
			c.id, c.remote, c.local, c.name, time.Since(c.since)/time.Second, constant)
		fmt.Fprintf(&text, "idle=0 qbuf=%d %s omem=%d tot-mem=%d resp=%d lib-name=%s lib-ver=%s\n",
			requests, unmeasured, replies, requests+replies, c.version, c.library, c.libraryVersion)
	}
	if err := s.roomFor(text.Len()); err != nil {
		return err
	}
	s.reply.Text(s.version, text.String())
	return nil
}
