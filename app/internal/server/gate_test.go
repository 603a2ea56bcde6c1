package server

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func withPassword(s *setup) { s.password = "sesame" }

func refusal(reply error) string { return "-" + reply.Error() + "\r\n" }

func TestStrangerCanRunNothingButASignIn(t *testing.T) {
	f := start(t, withPassword)
	for _, cmd := range f.table {
		if !cmd.public {
			c := f.connect(t)
			c.send(array(cmd.name, f.first, "value"))
			c.expect(refusal(errNoAuth))
		}
	}
	c := f.connect(t)
	c.send(array("HELLO", "3"), array("AUTH", "Sesame"), array("AUTH", "root", "sesame"), array("HELLO", "3", "AUTH", "default", ""), array("CHUNK.DEL", f.first))
	c.expect(refusal(errHelloNoAuth), refusal(errWrongPassword), refusal(errWrongPassword), refusal(errWrongPassword), refusal(errNoAuth))
	c.send(array("AUTH", "sesame"), array("CHUNK.GET", f.first), array("SET", "large", strings.Repeat("x", 1<<20)), array("RESET"), array("GET", "large"))
	c.expect("+OK\r\n", "*1\r\n"+bulk("first"), "+OK\r\n", "+RESET\r\n", refusal(errNoAuth))
	require.EqualValues(t, 3, f.Stats().Refused)
}

func TestStrangerIsBoundedInSizeCountAndTime(t *testing.T) {
	f := start(t, withPassword)
	for request, reply := range map[string]string{
		"*11\r\n":                            "-ERR Protocol error: unauthenticated multibulk length\r\n",
		"*2\r\n$4\r\nAUTH\r\n$1000000\r\n":   "-ERR Protocol error: unauthenticated bulk length\r\n",
		strings.Repeat("PING\r\n", 200):      strings.Repeat(refusal(errNoAuth), commandsBeforeLogin),
		strings.Repeat("AUTH guess\r\n", 20): strings.Repeat(refusal(errWrongPassword), 10),
	} {
		c := f.connect(t)
		c.send(request)
		c.expect(reply)
		c.expectEnd()
	}

	f = start(t, withPassword, func(s *setup) { s.limits.loginTime = time.Second })
	known := f.connect(t)
	known.send(array("AUTH", "sesame"))
	known.expect("+OK\r\n")
	f.connect(t).expectEnd()
	known.send(array("PING"))
	known.expect("+PONG\r\n")
}
