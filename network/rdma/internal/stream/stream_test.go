package stream

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/network/inproc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// model is a Link that panics where a device would fail or scribble: on a message without a
// posted buffer, a full send queue, and any use after Close.
type model struct {
	shared *sync.Cond
	peer   *model

	send     [Window][BufferSize]byte
	receive  [ReceiveBuffers][BufferSize]byte
	posted   []int
	queue    []Completion
	underWay int

	broken, closed bool
	// vanished is a host that is gone, and mute one whose device has yet to answer.
	vanished, mute bool
	wakeUps        atomic.Int64
}

func newModels() (a, b *model) {
	shared := sync.NewCond(new(sync.Mutex))
	a, b = &model{shared: shared}, &model{shared: shared}
	a.peer, b.peer = b, a
	for i := range ReceiveBuffers {
		a.posted, b.posted = append(a.posted, i), append(b.posted, i)
	}
	return a, b
}

func (m *model) do(work func()) error {
	m.shared.L.Lock()
	defer m.shared.L.Unlock()
	defer m.shared.Broadcast()
	if m.closed {
		panic("use after Close")
	}
	work()
	return nil
}

func (*model) Addresses() (local, remote netip.AddrPort) { return local, remote }
func (m *model) SendBuffer(i int) []byte                 { return m.send[i][:] }
func (m *model) ReceiveBuffer(i int) []byte              { return m.receive[i][:] }
func (m *model) Post(i int) error                        { return m.do(func() { m.posted = append(m.posted, i) }) }
func (m *model) Probe(i int) error                       { return m.transmit(i, func() {}) }
func (m *model) Break()                                  { _ = m.do(func() { m.broken, m.peer.broken = true, true }) }
func (m *model) Close()                                  { _ = m.do(func() { m.closed = true }) }

func (m *model) Send(index, size int, note uint32) error {
	return m.transmit(index, func() {
		p := m.peer
		into := p.posted[0]
		copy(p.receive[into][:], m.send[index%Window][:size])
		p.posted, p.queue = p.posted[1:], append(p.queue, Completion{Received: true, Index: into, Size: size, Note: note})
	})
}

func (m *model) transmit(index int, deliver func()) error {
	return m.do(func() {
		if m.underWay++; m.underWay > SendQueue {
			panic("the send queue is full")
		}
		if m.broken = m.broken || m.peer.vanished; !m.broken && !m.peer.mute {
			deliver()
			m.queue = append(m.queue, Completion{Index: index})
		}
	})
}

func (m *model) Wait(dst []Completion) ([]Completion, error) {
	m.shared.L.Lock()
	defer m.shared.L.Unlock()
	for len(m.queue) == 0 {
		if m.broken {
			return dst, syscall.ECONNRESET
		}
		m.shared.Wait()
	}
	m.wakeUps.Add(1)
	next := m.queue[0] // One at a time leaves the most room for races.
	if m.queue = m.queue[1:]; !next.Received {
		m.underWay--
	}
	return append(dst, next), nil
}

// modelled borrows addresses and listeners from inproc, and swaps each connection for one on a model.
type modelled struct {
	*inproc.Transport
	waiting sync.Map // From the address of the dialling end to the other.
}

type modelListener struct {
	net.Listener
	network *modelled
}

func (n *modelled) Listen(ctx context.Context, address string) (net.Listener, error) {
	l, err := n.Transport.Listen(ctx, address)
	return modelListener{l, n}, err
}

func (n *modelled) Dial(ctx context.Context, address string) (net.Conn, error) {
	c, err := n.Transport.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	a, b := newModels()
	n.waiting.Store(c.LocalAddr().String(), b)
	return New(a), c.Close()
}

func (l modelListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	_, err = io.Copy(io.Discard, c)
	link, _ := l.network.waiting.LoadAndDelete(c.RemoteAddr().String())
	return New(link.(*model)), errors.Join(err, c.Close())
}

func TestConformanceOnAModelOfTheDevice(t *testing.T) {
	transporttest.Run(t, transporttest.Harness{Transport: &modelled{Transport: inproc.New()}})
}

func TestIdleConnectionSleepsAndStillFindsAPeerThatHasVanished(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newModels()
		c := New(a)
		time.Sleep(time.Hour + time.Second)
		require.EqualValues(t, time.Hour/probeInterval, a.wakeUps.Load())

		_ = b.do(func() { b.vanished = true })
		began := time.Now()
		_, err := c.Read(make([]byte, 1))
		require.ErrorIs(t, err, syscall.ECONNRESET)
		require.LessOrEqual(t, time.Since(began), probeInterval)
		require.NoError(t, c.Close())
		require.True(t, a.closed)
	})
}

func TestCloseFreesTheLinkThoughThePeerNeverAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newModels()
		b.mute = true
		require.NoError(t, New(a).Close())
		time.Sleep(lingerTime)
		synctest.Wait()
		require.True(t, a.closed)
	})
}

func TestWhatHasArrivedOutlivesThePeerButIsNoCleanEnd(t *testing.T) {
	a, b := newModels()
	c := New(a)
	require.NoError(t, b.Send(0, copy(b.SendBuffer(0), "last words"), 0))
	b.Break()
	text, err := io.ReadAll(c)
	require.Equal(t, "last words", string(text))
	require.ErrorIs(t, err, syscall.ECONNRESET)
	require.NoError(t, c.Close())
}

func TestPeerThatInventsCreditsIsCutOff(t *testing.T) {
	a, b := newModels()
	c := New(a)
	require.NoError(t, b.Send(creditIndex, 0, 1))
	_, err := c.Read(make([]byte, 1))
	require.ErrorIs(t, err, errProtocol)
	require.NoError(t, c.Close())
}
