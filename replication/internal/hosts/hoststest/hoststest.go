// Package hoststest gives tests host names whose name server can be made to fail.
package hoststest

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/net/dns/dnsmessage"
)

// Mode is what the name server does when it is asked for a name.
type Mode int32

const (
	// Answering gives 127.0.0.1.
	Answering Mode = iota
	// Denying says that there is no such name.
	Denying
	// Silent never answers.
	Silent
)

var (
	names sync.Map // It maps a first label to its *Name.
	count atomic.Int64
)

// Install makes the process ask a name server in its own RAM, which knows only the names from NewName.
// Call it from TestMain.
func Install() {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go serve(server)
		return client, nil
	}}
}

// Name is a host name of its own for one test.
type Name struct {
	label string
	mode  atomic.Int32
}

// NewName returns a name for 127.0.0.1.
func NewName() *Name {
	name := &Name{label: fmt.Sprint("host", count.Add(1))}
	names.Store(name.label, name)
	return name
}

// Set decides how the next questions for the name are treated.
func (n *Name) Set(mode Mode) { n.mode.Store(int32(mode)) }

// For returns a loopback address with the name in place of its host.
func (n *Name) For(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return net.JoinHostPort(n.label+".ramkeep.test", port)
}

// serve answers questions in the format for streams, until the resolver hangs up.
func serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	for {
		var length uint16
		if binary.Read(conn, binary.BigEndian, &length) != nil {
			return
		}
		packet := make([]byte, length)
		var message dnsmessage.Message
		if _, err := io.ReadFull(conn, packet); err != nil || message.Unpack(packet) != nil {
			return
		}
		if !answer(&message) {
			continue
		}
		packet, err := message.Pack()
		if err != nil {
			return
		}
		_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...))
	}
}

// answer turns a question into its answer, and reports whether that is to be sent.
func answer(message *dnsmessage.Message) bool {
	question := message.Questions[0]
	label, _, _ := strings.Cut(question.Name.String(), ".")
	mode := Denying
	if name, ok := names.Load(label); ok {
		mode = Mode(name.(*Name).mode.Load())
	}
	message.Response, message.Authoritative, message.Additionals = true, true, nil
	if mode == Denying {
		message.RCode = dnsmessage.RCodeNameError
	} else if question.Type == dnsmessage.TypeA {
		message.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
			Body:   &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}},
		}}
	}
	return mode != Silent
}
