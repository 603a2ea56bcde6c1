package stream

import (
	"cmp"
	"errors"
	"net"
	"time"
)

// probeInterval is that of TCP's keep-alives in package net.
const probeInterval = 15 * time.Second

// These are the indexes of the sends without data.
const (
	creditIndex = Window + iota
	farewellIndex
	probeIndex
)

var errProtocol = errors.New("the peer has broken the rules of flow control")

// pump takes in completions until the link breaks, or the farewell has arrived. It never waits for
// the connection's user. The later of it and Close frees the link.
func (c *conn) pump() {
	var completions []Completion
	for err := error(nil); err == nil; {
		completions, err = c.link.Wait(completions[:0])
		c.mu.Lock()
		var fault error
		for i := 0; i < len(completions) && fault == nil; i++ {
			fault = c.complete(completions[i])
		}
		if err = cmp.Or(fault, err); err == nil {
			c.sendControl()
		} else {
			c.end(err)
		}
		c.reader.Wake.Signal()
		c.writer.Wake.Signal()
		c.mu.Unlock()
	}
}

func (c *conn) complete(done Completion) error {
	switch c.active = true; {
	case done.Received:
		return c.receive(done)
	case done.Index == farewellIndex:
		return net.ErrClosed
	case done.Index == creditIndex:
		c.controls--
	case done.Index == probeIndex:
		c.active, c.probing = false, false
	default:
		c.arrived++
	}
	return nil
}

func (c *conn) receive(message Completion) error {
	if message.Size > 0 {
		c.unread = append(c.unread, message)
	} else {
		c.check(c.link.Post(message.Index))
	}
	c.heardFarewell = c.heardFarewell || message.Note&farewell != 0
	if c.credits += int(message.Note &^ farewell); c.credits > Window || len(c.unread) > Window {
		return errProtocol
	}
	return nil
}

// sendControl sends the farewell or credits, if either is due and the queue has room.
func (c *conn) sendControl() {
	switch {
	case c.broken != nil || c.saidFarewell || c.controls == maxControls:
	case c.writer.Closed():
		c.saidFarewell = true
		c.check(c.link.Send(farewellIndex, 0, farewell))
	case c.owed >= creditBatch && !c.heardFarewell:
		c.check(c.link.Send(creditIndex, 0, uint32(c.owed)))
		c.controls, c.owed = c.controls+1, 0
	}
}

// check leaves it to the pump to report that the link has failed.
func (c *conn) check(err error) {
	if err != nil {
		c.link.Break()
	}
}

// look probes a peer that has been silent, or ends the lingering.
func (c *conn) look() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.broken != nil:
		return
	case c.writer.Closed():
		if c.lingered {
			c.link.Break()
		}
		c.lingered = true // This may be a probe's turn that came just as Close did.
		c.timer.Reset(lingerTime / 2)
		return
	case !c.active && !c.probing:
		c.probing = true
		c.check(c.link.Probe(probeIndex))
	}
	c.active = false
	c.timer.Reset(probeInterval)
}

func (c *conn) end(cause error) {
	c.broken = cause
	c.timer.Stop()
	if c.link.Break(); c.writer.Closed() {
		c.link.Close()
	}
}
