package superpeer

import (
	"cmp"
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

// Listed returns the entry of superpeers that stands for address: the same text, or else the same port
// and a host that resolves to the same IP address. The entry is empty if there is none. Listed fails if
// it cannot tell, because a name does not resolve.
func Listed(ctx context.Context, address string, superpeers []string) (entry string, err error) {
	if slices.Contains(superpeers, address) {
		return address, nil
	}
	own, err := parseAddress(address)
	if err != nil {
		return "", nil
	}
	var doubt error
	for _, entry := range superpeers {
		other, err := parseAddress(entry)
		if err != nil {
			continue
		}
		same, err := own.compare(ctx, other)
		if same {
			return entry, nil
		}
		doubt = cmp.Or(doubt, err)
	}
	return "", doubt
}

// same reports whether two addresses are known to be those of one node.
func (a address) same(ctx context.Context, b address) bool {
	same, _ := a.compare(ctx, b)
	return same
}

func (a address) compare(ctx context.Context, b address) (same bool, err error) {
	if a == b || a.port != b.port || a.host == "" || b.host == "" {
		return a == b, nil
	}
	ours, err := resolve(ctx, a.host)
	if err != nil {
		return false, err
	}
	theirs, err := resolve(ctx, b.host)
	return slices.ContainsFunc(theirs, func(ip netip.Addr) bool { return slices.Contains(ours, ip) }), err
}

func resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, resolveLimit)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, fmt.Errorf("the name %s does not resolve", host) // The resolver's words differ from try to try.
	}
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	return ips, nil
}
