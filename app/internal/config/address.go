package config

import (
	"errors"
	"net"
	"strconv"
	"strings"
	"unicode"
)

// DefaultAddress is where a node listens for clients unless told otherwise.
const DefaultAddress = "127.0.0.1:7379"

var errAddress = errors.New(`want HOST:PORT with a port from 0 to 65535, such as "` + DefaultAddress + `"`)

// SplitAddress takes "host:port" apart, without looking up the host.
func SplitAddress(address string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil || strings.ContainsFunc(host, unicode.IsSpace) {
		return "", 0, errAddress
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, errAddress
	}
	return host, uint16(number), nil
}
