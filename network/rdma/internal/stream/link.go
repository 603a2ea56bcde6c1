// Package stream makes a [net.Conn] of a reliable connection that carries messages between fixed
// buffers. It needs no RDMA device, and so is tested on every machine.
//
// A message needs a receive buffer that is posted. Each end may have Window messages of data
// unread at the other, which returns those credits in batches as they are read. Messages without
// data need no credit: they have buffers of their own, which are posted again at once.
package stream

import "net/netip"

// The dimensions of a connection. They are part of the protocol, as Greeting says.
const (
	BufferSize = 32 << 10
	Window     = 16
	// creditBatch keeps the messages of credits that can be on their way to Window / creditBatch.
	creditBatch = 4
	// ReceiveBuffers has room for those, and for the farewell.
	ReceiveBuffers = Window + Window/creditBatch + 1
	// maxControls bounds the sends without data that are under way.
	maxControls = 4
	// SendQueue is the most sends that are under way. One is the probe.
	SendQueue = Window + maxControls + 1

	// Greeting goes with each request to connect.
	Greeting = "ramkeep1"
)

// A message's note is the credits that it returns, and perhaps farewell.
const farewell = 1 << 31

// Link is one end of a connection. All its receive buffers are posted at first. Wait may run beside
// the other methods but Close, and they are called one at a time.
type Link interface {
	Addresses() (local, remote netip.AddrPort)
	// SendBuffer returns one of Window buffers, and ReceiveBuffer one of ReceiveBuffers.
	SendBuffer(index int) []byte
	ReceiveBuffer(index int) []byte
	// Send queues the start of a buffer, with a note. If size is 0, index only tells sends apart.
	Send(index, size int, note uint32) error
	// Probe queues a send that the peer's device answers without a buffer.
	Probe(index int) error
	// Post makes a receive buffer ready again.
	Post(index int) error
	// Wait appends at least one completion, in order for each direction. After the last, it fails
	// if the link is broken.
	Wait(dst []Completion) ([]Completion, error)
	// Break makes Wait fail, and may be called again.
	Break()
	// Close frees all, the buffers too.
	Close()
}

// Completion says that a buffer has received a message, or that a send has arrived.
type Completion struct {
	Received    bool
	Index, Size int
	Note        uint32
}

// Network is the name of that of an Addr.
const Network = "rdma"

// Addr is the address of one end.
type Addr struct{ netip.AddrPort }

// Network returns [Network].
func (Addr) Network() string { return Network }
