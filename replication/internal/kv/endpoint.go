package kv

import (
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
)

// endpoint is where a server is, and how to talk to it.
type endpoint struct {
	address string
	secure  bool
	login   Login
}

// parseEndpoint reads [http[s]://][user:password@]host:port. Its error does not show the password.
func parseEndpoint(text string) (e endpoint, err error) {
	e.address, e.secure = strings.CutPrefix(text, "https://")
	e.address = strings.TrimSuffix(strings.TrimPrefix(e.address, "http://"), "/")
	if at := strings.LastIndex(e.address, "@"); at >= 0 {
		user, password, _ := strings.Cut(e.address[:at], ":")
		e.address, text = e.address[at+1:], "xxxxx"+text[strings.LastIndex(text, "@"):]
		var errUser, errPassword error
		e.login.User, errUser = url.PathUnescape(user)
		e.login.Password, errPassword = url.PathUnescape(password)
		if errUser != nil || errPassword != nil {
			return endpoint{}, fmt.Errorf("the user or password of the etcd endpoint %q has a %% that is not written as %%25", text)
		}
	}
	_, port, err := net.SplitHostPort(e.address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		if strings.Count(text, ":") > 1 || !strings.Contains(text, "://") {
			text, _, _ = strings.Cut(e.address, ":") // What follows may be a password whose host was forgotten.
		}
		return endpoint{}, fmt.Errorf("etcd endpoint %q is not host:port, http://host:port or https://host:port", text)
	}
	return e, nil
}

func (e endpoint) wildcard() bool {
	host, _, _ := net.SplitHostPort(e.address)
	return host == "" || net.ParseIP(host).IsUnspecified()
}
