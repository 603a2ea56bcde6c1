package inproc

import (
	"fmt"
	"net"
	"strconv"
)

const (
	network = "inproc"
	anyHost = ""
)

// addr is a [net.Addr].
type addr struct {
	host string
	port uint16
}

func parseAddr(address string) (addr, error) {
	host, portText, splitErr := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if splitErr != nil || portErr != nil {
		return addr{}, fmt.Errorf("invalid address %q: want host:port, with a port from 0 to 65535", address)
	}
	if net.ParseIP(host).IsUnspecified() {
		host = anyHost
	}
	return addr{host, uint16(port)}, nil
}

func (addr) Network() string { return network }

func (a addr) String() string { return net.JoinHostPort(a.host, strconv.Itoa(int(a.port))) }
