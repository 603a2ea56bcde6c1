package superpeer

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// etcd's ports lie at these distances from the node's own.
const (
	clientOffset = 3
	peerOffset   = 4
)

const resolveLimit = 2 * time.Second

// address is a node's address.
type address struct {
	host string
	port int
}

func parseAddress(text string) (address, error) {
	host, digits, err := net.SplitHostPort(text)
	if err != nil {
		return address{}, fmt.Errorf("%q is not host:port", text)
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || port > math.MaxUint16-peerOffset {
		return address{}, fmt.Errorf("the port of %q is not a number up to %d", text, math.MaxUint16-peerOffset)
	}
	return address{host, int(port)}, nil
}

func parseList(superpeers []string) ([]address, error) {
	list := make([]address, 0, len(superpeers))
	for _, text := range superpeers {
		entry, err := parseAddress(text)
		switch {
		case err != nil:
			return nil, fmt.Errorf("superpeers: %w", err)
		case entry.port == 0:
			return nil, fmt.Errorf("superpeers: %q needs a port other than 0", text)
		case entry.wildcard() && len(superpeers) > 1:
			return nil, fmt.Errorf("superpeers: %q needs a host that the others can reach, not a wildcard", text)
		case slices.Contains(list, entry):
			return nil, fmt.Errorf("superpeers: %q is listed twice", text)
		}
		list = append(list, entry)
	}
	return list, nil
}

func (a address) String() string { return a.plus(0) }

func (a address) plus(offset int) string {
	return net.JoinHostPort(a.host, strconv.Itoa(a.port+offset))
}

func (a address) wildcard() bool { return a.host == "" || net.ParseIP(a.host).IsUnspecified() }

// Endpoints returns the addresses at which the superpeers serve etcd's clients.
func Endpoints(superpeers []string) ([]string, error) {
	list, err := parseList(superpeers)
	if err != nil {
		return nil, err
	}
	endpoints := make([]string, len(list))
	for i, entry := range list {
		endpoints[i] = entry.plus(clientOffset)
	}
	return endpoints, nil
}

// Listed returns the entry of superpeers that stands for address: the same text, or
// else the same port and a host that resolves to the same IP address.
func Listed(ctx context.Context, address string, superpeers []string) (entry string, ok bool) {
	if slices.Contains(superpeers, address) {
		return address, true
	}
	own, err := parseAddress(address)
	if err != nil {
		return "", false
	}
	for _, entry := range superpeers {
		if other, err := parseAddress(entry); err == nil && own.same(ctx, other) {
			return entry, true
		}
	}
	return "", false
}

func (a address) same(ctx context.Context, b address) bool {
	if a == b || a.port != b.port {
		return a == b
	}
	ips := resolve(ctx, a.host)
	return slices.ContainsFunc(resolve(ctx, b.host), func(ip netip.Addr) bool { return slices.Contains(ips, ip) })
}

func resolve(ctx context.Context, host string) []netip.Addr {
	ctx, cancel := context.WithTimeout(ctx, resolveLimit)
	defer cancel()
	ips, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host) // an unknown host matches nothing
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	return ips
}
