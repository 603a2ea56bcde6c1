package kv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const discoverEvery = 5 * time.Second

// servers are the members of etcd that a Store knows. One is current: it gets the
// first try of each call and the watch, until another answers in its place.
type servers struct {
	options Options

	mu        sync.Mutex
	all       []*server
	current   *server
	tenure    context.Context // ends when another server becomes current
	endTenure context.CancelFunc
	obstacle  string
}

func newServers(options Options) (*servers, error) {
	s := &servers{options: options}
	if options.Local != nil {
		s.all = []*server{{address: "this node's etcd", client: options.Local}}
		options.Endpoints = nil
	}
	var endpoints []endpoint
	for _, text := range options.Endpoints {
		parsed, err := parseEndpoint(text)
		if err != nil {
			return nil, err
		}
		endpoints = append(endpoints, parsed)
		s.options.Login = cmp.Or(s.options.Login, parsed.login) // One URL may have the login for all.
	}
	for _, to := range endpoints {
		given, err := connect(to, s.options)
		if err != nil {
			s.close()
			return nil, err
		}
		s.all = append(s.all, given)
	}
	if len(s.all) == 0 {
		return nil, errors.New("no etcd endpoints are given")
	}
	s.current = s.all[0]
	s.tenure, s.endTenure = context.WithCancel(context.Background())
	return s, nil
}

// inOrder returns all servers, the current one first.
func (s *servers) inOrder() []*server {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.all, s.current)
	return slices.Concat(s.all[i:], s.all[:i])
}

func (s *servers) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.all)
}

// incumbent returns the current server, and a context that lasts while it is.
func (s *servers) incumbent() (*server, context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.current, s.tenure
}

// answered notes who answered a call that went to first.
func (s *servers) answered(first, winner *server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current == first && winner != first && slices.Contains(s.all, winner) {
		s.moveTo(winner)
	}
	s.obstacle = ""
}

func (s *servers) moveTo(next *server) {
	s.options.Logger.Debug("moving to another etcd server", "from", s.current.address, "to", next.address)
	s.endTenure()
	s.current = next
	s.tenure, s.endTenure = context.WithCancel(context.Background())
}

func (s *servers) blame(culprit *server, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.obstacle = fmt.Sprintf("%s: %v", culprit.address, err)
}

func (s *servers) lastObstacle() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.obstacle
}

// learn replaces the servers that were not given with those at addresses.
func (s *servers) learn(addresses []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = slices.DeleteFunc(s.all, func(known *server) bool {
		stale := known.learned && !slices.Contains(addresses, known.address)
		if stale {
			known.close()
		}
		return stale
	})
	for _, address := range addresses {
		if slices.ContainsFunc(s.all, func(known *server) bool { return known.address == address }) {
			continue
		}
		if learned, err := connect(endpoint{address: address}, s.options); err == nil {
			learned.learned = true
			s.all = append(s.all, learned)
		}
	}
	if !slices.Contains(s.all, s.current) {
		s.moveTo(s.all[0])
	}
}

func (s *servers) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, known := range s.all {
		known.close()
	}
}

// discover keeps up with the member list.
func (e *etcd) discover() {
	for {
		list, err := call(e.life, e, writePace, func(ctx context.Context, client *clientv3.Client) (*clientv3.MemberListResponse, error) {
			return client.MemberList(ctx)
		})
		if err == nil {
			var addresses []string
			for _, member := range list.Members {
				for _, text := range member.ClientURLs {
					if to, err := parseEndpoint(text); err == nil && !member.IsLearner && !to.wildcard() {
						addresses = append(addresses, to.address)
					}
				}
			}
			e.servers.learn(addresses)
		}
		if !e.pause(discoverEvery) {
			return
		}
	}
}
