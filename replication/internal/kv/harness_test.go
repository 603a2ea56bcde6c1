package kv_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
)

const patience = 30 * time.Second

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// mirror is a follower.
type mirror struct {
	mu      sync.Mutex
	keys    map[string]kv.Entry
	updates []kv.Update
}

func (m *mirror) follow(update kv.Update) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.updates = append(m.updates, update)
	if update.Reset {
		m.keys = map[string]kv.Entry{}
	}
	for _, entry := range update.Entries {
		if m.keys[entry.Key] = entry; entry.Deleted {
			delete(m.keys, entry.Key)
		}
	}
}

func (m *mirror) get(key string) kv.Entry {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.keys[key]
}

func (m *mirror) value(key string) string { return string(m.get(key).Value) }

func (m *mirror) log() []kv.Update {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.updates)
}

func (m *mirror) resets() int {
	return len(slices.DeleteFunc(m.log(), func(update kv.Update) bool { return !update.Reset }))
}

func (m *mirror) awaits(t *testing.T, key, value string) {
	t.Helper()
	require.Eventually(t, func() bool { return m.value(key) == value }, patience, 2*time.Millisecond)
}

// followed is a Store with its follower.
type followed struct {
	kv.Store
	*mirror
}

func dial(t *testing.T, options kv.Options) followed {
	t.Helper()
	m := &mirror{}
	store, err := kv.Dial(options, m.follow)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	return followed{store, m}
}

// put goes by the state and not by Commit's result, which a repeated try may falsify.
func (f followed) put(t *testing.T, key, value string, lease kv.Lease) {
	t.Helper()
	_, err := f.Commit(bounded(t),
		[]kv.Condition{{Key: key, Modified: f.get(key).Modified}},
		[]kv.Change{{Key: key, Value: []byte(value), Lease: lease}})
	require.NoError(t, err)
	require.Equal(t, value, f.value(key))
}

// freeAddress returns a node address below the ephemeral ports. Its own port stays
// bound, which keeps other tests off the block.
func freeAddress(t *testing.T) string {
	t.Helper()
	for range 100 {
		address := fmt.Sprint("127.0.0.1:", 12000+10*rand.IntN(800))
		if claim, err := net.Listen("tcp", address); err == nil {
			t.Cleanup(func() { _ = claim.Close() })
			return address
		}
	}
	t.Fatal("no free ports")
	return ""
}

func startEtcd(t *testing.T, size int) (servers []*superpeer.Server, endpoints []string) {
	t.Helper()
	var addresses []string
	for range size {
		addresses = append(addresses, freeAddress(t))
	}
	servers = make([]*superpeer.Server, size)
	var starting errgroup.Group
	for i, address := range addresses {
		ctx, config := bounded(t), superpeer.Config{Address: address, Superpeers: addresses, Dir: t.TempDir()}
		starting.Go(func() (err error) {
			if servers[i], err = superpeer.Start(ctx, config); err == nil {
				t.Cleanup(func() { assert.NoError(t, servers[i].Close()) })
			}
			return err
		})
	}
	require.NoError(t, starting.Wait())
	endpoints, err := superpeer.Endpoints(addresses)
	require.NoError(t, err)
	return servers, endpoints
}

// link is a TCP proxy that can go bad.
type link struct {
	address string

	mu     sync.Mutex
	target string
	delay  time.Duration // of each answer
	frozen bool
	conns  []net.Conn
}

func newLink(t *testing.T, target string) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l := &link{address: listener.Addr().String(), target: target}
	t.Cleanup(func() {
		_ = listener.Close()
		l.redirect("")
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.connect(near)
		}
	}()
	return l
}

func (l *link) connect(near net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.target != "" {
		if far, err := net.Dial("tcp", l.target); err == nil {
			l.conns = append(l.conns, near, far)
			go l.relay(near, far, false)
			go l.relay(far, near, true)
			return
		}
	}
	_ = near.Close()
}

func (l *link) relay(from, to net.Conn, answers bool) {
	type packet struct {
		data []byte
		due  time.Time
	}
	packets := make(chan packet, 1024)
	defer close(packets)
	go func() {
		for p := range packets {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data)
		}
		_ = to.Close()
	}()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		p := packet{data: slices.Clone(buffer[:n])}
		l.mu.Lock()
		if answers {
			p.due = time.Now().Add(l.delay)
		}
		frozen := l.frozen
		l.mu.Unlock()
		if !frozen {
			packets <- p
		}
	}
}

// freeze swallows all traffic until the next redirect.
func (l *link) freeze() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen = true
}

func (l *link) slow(delay time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.delay = delay
}

// redirect drops all connections. New ones go to target, or nowhere if it is empty.
func (l *link) redirect(target string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		_ = conn.Close()
	}
	l.target, l.conns, l.frozen = target, nil, false
}
