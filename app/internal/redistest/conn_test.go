//go:build linux

package redistest

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// conn sees the bytes on the wire. It shares no code with the server.
type conn struct {
	net.Conn
	in *bufio.Reader
}

// reply is a value of RESP2 or RESP3.
type reply struct {
	raw   string
	items []reply
}

func dial(ctx context.Context, address string) (*conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return &conn{Conn: socket, in: bufio.NewReader(socket)}, nil
}

func (p *process) connect(t *testing.T) *conn {
	t.Helper()
	c, err := dial(t.Context(), p.address())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func encode(command []string) string {
	var request strings.Builder
	fmt.Fprintf(&request, "*%d\r\n", len(command))
	for _, word := range command {
		fmt.Fprintf(&request, "$%d\r\n%s\r\n", len(word), word)
	}
	return request.String()
}

func encodeInline(command []string) string {
	var line strings.Builder
	for _, word := range command {
		if word != "" && !strings.ContainsFunc(word, func(r rune) bool { return r <= '\'' || r > '~' }) {
			line.WriteString(word + " ")
			continue
		}
		line.WriteByte('"')
		for _, c := range []byte(word) {
			fmt.Fprintf(&line, `\x%02x`, c)
		}
		line.WriteString(`" `)
	}
	return line.String() + "\r\n"
}

// exchange sends requests in one write, and reads so many replies.
func (c *conn) exchange(requests string, count int) ([]reply, error) {
	if err := c.SetDeadline(time.Now().Add(patience)); err != nil {
		return nil, err
	}
	_, err := io.WriteString(c, requests)
	replies := make([]reply, count)
	for i := 0; i < count && err == nil; i++ {
		replies[i], err = c.read()
	}
	return replies, err
}

func (c *conn) do(t *testing.T, command ...string) reply {
	t.Helper()
	replies, err := c.exchange(encode(command), 1)
	require.NoError(t, err)
	return replies[0]
}

func (c *conn) read() (reply, error) {
	line, err := c.in.ReadString('\n')
	if err != nil {
		return reply{}, err
	}
	r := reply{raw: line}
	n, _ := strconv.Atoi(strings.TrimSpace(line[1:])) // Only the types below have a length.
	switch kind := line[0]; {
	case (kind == '$' || kind == '=') && n >= 0:
		body := make([]byte, n+len("\r\n"))
		_, err = io.ReadFull(c.in, body)
		r.raw += string(body)
	case kind == '*' || kind == '~' || kind == '%':
		if kind == '%' {
			n *= 2
		}
		for ; n > 0 && err == nil; n-- {
			var item reply
			item, err = c.read()
			r.raw, r.items = r.raw+item.raw, append(r.items, item)
		}
	}
	return r, err
}

// integer returns 0 for a reply of another type.
func (r reply) integer() int64 {
	n, _ := strconv.ParseInt(strings.TrimSpace(strings.TrimPrefix(r.raw, ":")), 10, 64)
	return n
}
