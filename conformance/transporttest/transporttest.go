// Package transporttest tests a [core.Transport] against its contract, the
// comment of that interface.
//
// The suite dials only the listeners that it has made itself. Run it both without
// -race and with it, under which it sends less. A subtest fails if it takes over
// 30 seconds, or the duration in the environment variable RAMKEEP_TEST_PATIENCE.
package transporttest

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"testing"

	"golang.org/x/net/nettest"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// Harness is what the suite tests.
type Harness struct {
	_ struct{}

	// Transport both listens and dials. The suite does not close it.
	Transport core.Transport
	// Host is where it listens. The default is 127.0.0.1.
	Host string
}

func (h Harness) address(port string) string {
	return net.JoinHostPort(cmp.Or(h.Host, "127.0.0.1"), port)
}

var checks = []struct {
	name string
	run  func(*network)
}{
	{"PortZeroPicksAFreePortThatDialTakes", portZeroPicksAFreePort},
	{"AddressIsTakenUntilClose", addressIsTakenUntilClose},
	{"DialFailsIfThereIsNoListener", dialFailsIfThereIsNoListener},
	{"MalformedAddressIsRefused", malformedAddressIsRefused},
	{"ContextBoundsOnlyTheCall", contextBoundsOnlyTheCall},
	{"TransportIsSafeForConcurrentUse", transportIsSafeForConcurrentUse},
	{"StreamsAreReliableAndOrdered", streamsAreReliableAndOrdered},
	{"ConcurrentWritesStayWhole", concurrentWritesStayWhole},
	{"DeadlinesWork", deadlinesWork},
	{"CloseUnblocksPendingCalls", closeUnblocksPendingCalls},
	{"BufferingIsBounded", bufferingIsBounded},
	{"WhatWasWrittenBeforeCloseArrives", whatWasWrittenBeforeCloseArrives},
}

// Run runs a subtest for each promise of the contract.
func Run(t *testing.T, harness Harness) {
	t.Helper()
	if harness.Transport == nil {
		t.Fatal("transporttest: Harness.Transport is nil: set it to the Transport to test")
	}
	s := suite.New(t)
	for _, check := range checks {
		s.Run(check.name, func(*testing.T) func(*suite.Check) {
			return func(c *suite.Check) { check.run(&network{Check: c, Harness: harness}) }
		})
	}
	sound := !t.Failed()
	t.Run("ConnsKeepThePromisesOfNet", func(t *testing.T) {
		if !sound {
			t.Skip("not run until the other subtests pass: package nettest relies on deadlines and Close to end")
		}
		nettest.TestConn(t, func() (client, server net.Conn, stop func(), err error) {
			client, server, err = harness.connect(t.Context())
			return client, server, func() { _, _ = client.Close(), server.Close() }, err // nettest may have closed them.
		})
	})
}

// Benchmark measures the throughput of a one-way stream.
func Benchmark(b *testing.B, harness Harness) {
	client, server, err := harness.connect(b.Context())
	if err != nil {
		b.Fatal(err)
	}
	const size = 256 << 10
	drained := make(chan error, 1)
	go func() {
		var err error
		for buf := make([]byte, size); err == nil; {
			_, err = server.Read(buf)
		}
		drained <- err
	}()
	message := make([]byte, size)
	b.SetBytes(size)
	for b.Loop() {
		if _, err := client.Write(message); err != nil {
			b.Error(err)
			break
		}
	}
	if err := client.Close(); err != nil {
		b.Error(err)
	}
	if err := <-drained; !errors.Is(err, io.EOF) {
		b.Error(err)
	}
	if err := server.Close(); err != nil {
		b.Error(err)
	}
}

// connect returns the two ends of a new connection. They must outlive both the
// listener and the context that made them.
func (h Harness) connect(ctx context.Context) (client, server net.Conn, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	l, err := h.Transport.Listen(ctx, h.address("0"))
	if err != nil {
		return nil, nil, err
	}
	client, server, err = h.pair(ctx, l)
	return client, server, errors.Join(err, l.Close())
}

// pair accepts while it dials, since a Transport may shake hands in Accept.
func (h Harness) pair(ctx context.Context, l net.Listener) (client, server net.Conn, err error) {
	var accepted net.Conn
	done := make(chan error, 1)
	go func() {
		var err error
		accepted, err = l.Accept()
		done <- err
	}()
	if client, err = h.Transport.Dial(ctx, l.Addr().String()); err != nil {
		return nil, nil, err // Closing the listener ends the Accept.
	}
	if err := <-done; err != nil {
		return nil, nil, errors.Join(err, client.Close())
	}
	return client, accepted, nil
}
