//go:build linux

package clustertest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
)

const (
	// keysInUse is how many keys the Redis clients fight over. Every third one is a counter.
	keysInUse       = 24
	longestPipeline = 6
	// maxOpenWrites bounds the writes to one key that are under way or have an unknown outcome, since
	// each of them at least doubles the checker's search.
	maxOpenWrites = 6
)

// keyPool chooses Redis commands. It is safe for concurrent use.
type keyPool struct {
	mu sync.Mutex
	// inUse has the keys that are written. One that reaches maxOpenWrites is replaced by a new key, and
	// is only read from then on.
	inUse [keysInUse]string
	all   []string
	// openWrites counts, for each key, the writes that are under way or have an unknown outcome.
	openWrites map[string]int
	values     int
}

func newKeyPool() *keyPool {
	p := &keyPool{openWrites: map[string]int{}}
	for place := range p.inUse {
		p.renew(place)
	}
	return p
}

func isCounter(place int) bool { return place%3 == 0 }

func (p *keyPool) renew(place int) {
	p.inUse[place] = fmt.Sprint("key", len(p.all))
	p.all = append(p.all, p.inUse[place])
}

// write returns a command that writes to the key at a place. The caller holds the lock.
func (p *keyPool) write(place int, name string, options ...string) []string {
	if p.openWrites[p.inUse[place]] >= maxOpenWrites {
		p.renew(place)
	}
	key := p.inUse[place]
	p.openWrites[key]++
	if name != "SET" && name != "GETSET" && name != "APPEND" {
		return []string{name, key}
	}
	// No two writes have the same value, and a counter is never incremented as far as the next one.
	p.values++
	value := fmt.Sprintf("v%d;", p.values)
	if isCounter(place) {
		value = strconv.Itoa(p.values * 1_000_000)
	}
	return append([]string{name, key, value}, options...)
}

// modify returns a write whose reply depends on all the earlier writes to the key at a place.
func (p *keyPool) modify(place int) []string {
	if isCounter(place) {
		return p.write(place, "INCR")
	}
	return p.write(place, "APPEND")
}

// choose returns a single command, or a pipeline in which some commands have the same key.
func (p *keyPool) choose(random *rand.Rand) (requests [][]string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	place := random.IntN(keysInUse)
	for range pick(random, []int{1, 2 + random.IntN(longestPipeline-1)}) {
		place = pick(random, []int{place, random.IntN(keysInUse)})
		requests = append(requests, p.chooseFor(place, random))
	}
	return requests
}

func (p *keyPool) chooseFor(place int, random *rand.Rand) []string {
	switch dice := random.IntN(100); {
	case dice < 25:
		return []string{"GET", p.inUse[place]}
	case dice < 55:
		return p.modify(place)
	case dice < 67:
		return p.write(place, "SET")
	case dice < 83:
		options := [][]string{{"NX"}, {"XX"}, {"GET"}, {"NX", "GET"}, {"XX", "GET"}}
		return p.write(place, "SET", pick(random, options)...)
	default:
		return p.write(place, pick(random, []string{"GETSET", "GETDEL", "DEL"}))
	}
}

// modifyAll returns a write to each key in use.
func (p *keyPool) modifyAll() (requests [][]string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for place := range p.inUse {
		requests = append(requests, p.modify(place))
	}
	return requests
}

// readAll returns a read of each key that was ever in use.
func (p *keyPool) readAll() (requests [][]string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, key := range p.all {
		requests = append(requests, []string{"GET", key})
	}
	return requests
}

// settle takes note of the writes whose outcome has become known.
func (p *keyPool) settle(commands []command) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range commands {
		if c.writes() && c.outcome != unknown {
			p.openWrites[c.key()]--
		}
	}
}

func (l *load) redisClient(ctx context.Context, n *node, random *rand.Rand) {
	c := &conn{node: n}
	defer c.close()
	for ctx.Err() == nil {
		commands, _ := l.pipeline(c, l.keys.choose(random)...) // The history has the errors.
		l.keys.settle(commands)
		rest(random)
	}
}

// pipelineOnce sends commands of the pool on a new connection, and returns the first error.
func (l *load) pipelineOnce(via *node, requests [][]string) error {
	c := &conn{node: via}
	defer c.close()
	commands, err := l.pipeline(c, requests...)
	l.keys.settle(commands)
	return err
}

// readAllKeys reads every key that was ever in use.
func (l *load) readAllKeys(via *node) {
	l.t.Helper()
	for batch := range slices.Chunk(l.keys.readAll(), 32) {
		l.await("GETs via "+via.address, func() error { return l.pipelineOnce(via, batch) })
	}
}
