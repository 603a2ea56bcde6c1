package transporttest

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
)

const (
	mib = 1 << 20
	// mostBuffered is far above what any kernel buffers for a socket.
	mostBuffered = 256 * mib
)

// settle lets calls on other goroutines get to where they block. The checks hold
// if they have not; they just show less.
func settle() { time.Sleep(20 * time.Millisecond) }

// stuff writes to a connection that nobody reads until it blocks, and returns
// how much it took.
func (n *network) stuff(c net.Conn) (total int64) {
	for buf := make([]byte, mib); total < mostBuffered; {
		n.Must(c.SetWriteDeadline(time.Now().Add(50*time.Millisecond)), "SetWriteDeadline")
		written, err := c.Write(buf)
		total += int64(written)
		if err != nil {
			n.MustFail(err, os.ErrDeadlineExceeded, "os.ErrDeadlineExceeded", "a Write that is blocked until its deadline")
			n.Must(c.SetWriteDeadline(time.Time{}), "SetWriteDeadline")
			return total
		}
	}
	n.Failf("Write took %d bytes that the peer did not read: it must block, so that buffering is bounded", total)
	return total
}

func streamsAreReliableAndOrdered(n *network) {
	for direction := range 2 {
		from, to := n.ends()
		if direction == 1 {
			from, to = to, from
		}
		source := rand.NewChaCha8([32]byte{byte(direction)})
		sent := make([]byte, suite.Scaled(6, 1)*mib)
		_, _ = source.Read(sent) // It never fails.
		n.Together(func() { n.send(from, sent, rand.New(source)) }, func() { n.receive(to, sent) })
	}
}

// send writes in pieces of all sizes from one buffer, as a caller may, and closes.
func (n *network) send(c net.Conn, data []byte, random *rand.Rand) {
	defer func() { _ = c.Close() }() // The peer tells if it did not work.
	var buf []byte
	for len(data) > 0 {
		size := min(len(data), 1+random.IntN(1<<random.IntN(22)))
		buf = append(buf[:0], data[:size]...)
		written, err := c.Write(buf)
		n.Must(err, "Write of %d bytes", size)
		if written != size || !bytes.Equal(buf, data[:size]) {
			n.Failf("Write of %d bytes returned %d and no error: it must take them all, and leave its buffer as it is", size, written)
		}
		data = data[size:]
	}
}

func (n *network) receive(c net.Conn, sent []byte) {
	defer func() { _ = c.Close() }() // After a failure, this ends the peer's Write.
	got, err := io.ReadAll(io.LimitReader(c, int64(2*len(sent))))
	n.Must(err, "Read, which must end with io.EOF, after %d of %d bytes", len(got), len(sent))
	if len(got) != len(sent) {
		n.Failf("%d bytes were written and %d arrived: a stream must neither lose nor repeat any", len(sent), len(got))
	}
	if bytes.Equal(got, sent) {
		return
	}
	at := 0
	for got[at] == sent[at] {
		at++
	}
	n.Failf("the stream differs from byte %d on: bytes must arrive unchanged and in order, and Write must not keep its buffer", at)
}

func concurrentWritesStayWhole(n *network) {
	const writers, size = 4, 3 * mib
	client, server := n.ends()
	tasks := []func(){func() {
		defer func() { _ = server.Close() }() // After a failure, this ends the Writes.
		message := make([]byte, size)
		for range writers {
			_, err := io.ReadFull(server, message)
			n.Must(err, "Read of concurrent Writes")
			if bytes.Count(message, message[:1]) != size {
				n.Failf("concurrent Writes were interleaved: as with the connections of package net, each must arrive in one piece")
			}
		}
	}}
	for i := range writers {
		message := bytes.Repeat([]byte{byte(i)}, size)
		tasks = append(tasks, func() {
			_, err := client.Write(message)
			n.Must(err, "a Write beside others")
		})
	}
	n.Together(tasks...)
}

func deadlinesWork(n *network) {
	client, server := n.ends()
	timesOut := func(call string, err error) {
		n.MustFail(err, os.ErrDeadlineExceeded, "os.ErrDeadlineExceeded", call)
		if netErr, ok := errors.AsType[net.Error](err); !ok || !netErr.Timeout() {
			n.Failf("%s failed with %q: the error must be a net.Error whose Timeout is true", call, err)
		}
	}
	one := make([]byte, 1)
	n.Must(client.SetDeadline(time.Now().Add(-time.Second)), "SetDeadline")
	_, err := client.Write(one)
	timesOut("a Write after its deadline", err)
	_, err = client.Read(one)
	timesOut("a Read after its deadline", err)

	n.Must(client.SetDeadline(time.Time{}), "SetDeadline")
	n.Together(func() {
		_, err := client.Read(one)
		timesOut("a Read that was pending when its deadline was set", err)
	}, func() {
		settle()
		n.Must(client.SetReadDeadline(time.Now().Add(10*time.Millisecond)), "SetReadDeadline")
	})

	n.greet(client, server, "a read deadline must not affect Write")
	n.Must(client.SetReadDeadline(time.Time{}), "SetReadDeadline")
	n.greet(server, client, "a connection must work again once its deadline is lifted")
}

func closeUnblocksPendingCalls(n *network) {
	l := n.listen(n.Context(), n.address("0"))
	c, _ := n.ends()
	closed := func(call string, err error) { n.MustFail(err, net.ErrClosed, "net.ErrClosed", call) }
	n.Together(func() {
		_, err := l.Accept()
		closed("an Accept that was pending at Close", err)
	}, func() {
		_, err := c.Read(make([]byte, 1))
		closed("a Read that was pending at Close", err)
	}, func() {
		var err error
		for buf, total := make([]byte, mib), 0; err == nil && total < mostBuffered; total += mib {
			_, err = c.Write(buf)
		}
		closed("a Write that was pending at Close", err)
	}, func() {
		settle()
		n.Must(errors.Join(l.Close(), c.Close()), "Close")
	})
}

func bufferingIsBounded(n *network) {
	client, server := n.ends()
	n.closeAndDrain(client, server, n.stuff(client), "a Write that times out must say how much it took, and that must arrive")
}

func whatWasWrittenBeforeCloseArrives(n *network) {
	client, server := n.ends()
	n.stuff(client)
	n.closeAndDrain(server, client, n.stuff(server),
		"what was written before Close must reach the peer, even if the closing end has input that it has not read")
}

func (n *network) closeAndDrain(from, to net.Conn, written int64, rule string) {
	n.Must(from.Close(), "Close with output that the peer has not read")
	if read, err := io.Copy(io.Discard, to); err != nil || read != written {
		n.Failf("the peer read %d bytes and then the error %v, want %d and io.EOF: %s", read, cmp.Or(err, io.EOF), written, rule)
	}
}
