package admin

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
)

const (
	lookupTimeout = 5 * time.Second
	// shownNames bounds the nodes that an error lists.
	shownNames = 8
)

// Name returns what the cluster calls the node at an address, which may be spelled
// otherwise: localhost for 127.0.0.1, or a host's name for its IP address.
func (n Node) Name(ctx context.Context, address string) (string, error) {
	status, err := n.Status(ctx)
	if err != nil {
		return "", err
	}
	var names []string
	for _, node := range status.Nodes {
		names = append(names, node.Address)
	}
	if slices.Contains(names, address) {
		return address, nil
	}
	if address == n.Address && len(names) == 1 {
		return names[0], nil
	}
	spelled := address
	if address == n.Address {
		spelled = n.Peer() // Of a name's IP addresses, this is the one that was meant.
	}
	switch same := sameEndpoint(ctx, spelled, names); len(same) {
	case 1:
		return same[0], nil
	case 0:
		return "", fmt.Errorf("the cluster has no node at %s: name one as 'ramkeep status' does (%s)", address, some(names))
	default:
		return "", fmt.Errorf("%s stands for several nodes: name one of %s", address, some(same))
	}
}

// sameEndpoint returns the names that have the port of an address, and one of its IP addresses.
func sameEndpoint(ctx context.Context, address string, names []string) (same []string) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	host, port, _ := net.SplitHostPort(address)
	wanted, _ := net.DefaultResolver.LookupHost(ctx, host) // An unknown host is no node's.
	for _, name := range names {
		if host, itsPort, _ := net.SplitHostPort(name); itsPort == port {
			ips, _ := net.DefaultResolver.LookupHost(ctx, host)
			if slices.ContainsFunc(ips, func(ip string) bool { return slices.Contains(wanted, ip) }) {
				same = append(same, name)
			}
		}
	}
	return same
}

func some(names []string) string {
	if len(names) > shownNames {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shownNames], ", "), len(names)-shownNames)
	}
	return strings.Join(names, ", ")
}
