// Package login is how a client gets into a node: with a password, over TLS.
package login

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// NeedsTLS is a node's answer to a client that speaks none.
const NeedsTLS = resp.ErrorReply("ERR this port needs TLS")

// Login is empty for a node that is open to all.
type Login struct {
	Password string
	TLS      *tls.Config
}

// Secure returns a socket in TLS, or as it is. The hands are shaken at its first use.
func (l Login) Secure(socket net.Conn, address string) net.Conn {
	if l.TLS == nil {
		return socket
	}
	config := l.TLS
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(address) // It was dialled.
	}
	return tls.Client(socket, config)
}

// Command returns the words that give the password. With the user's name among them, a node
// that needs none accepts them too.
func (l Login) Command() []string { return []string{"AUTH", "default", l.Password} }

// Refusal is why a client and a node do not accept each other.
type Refusal int

// The refusals. Another try changes nothing about any of them.
const (
	None Refusal = iota
	NoPassword
	WrongPassword
	// PlainClient has met a node that speaks TLS, and PlainNode a client that does.
	PlainClient
	PlainNode
	NodeCertificate
	ClientCertificate
)

// RefusalOf tells which refusal an error of a connection is, if any.
func RefusalOf(err error) Refusal {
	reply, _ := errors.AsType[resp.ErrorReply](err)
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case reply.Code() == "NOAUTH":
		return NoPassword
	case reply.Code() == "WRONGPASS":
		return WrongPassword
	case reply == NeedsTLS:
		return PlainClient
	case errors.As(err, new(tls.RecordHeaderError)):
		return PlainNode
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return NodeCertificate
	case op != nil && op.Op == "remote error": // This is how crypto/tls reports an alert.
		return ClientCertificate
	default:
		return None
	}
}
