package superpeer

import (
	"encoding/json"
	"net"
	"net/http"
	"sync"

	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
)

// front answers on the peer port, whether or not etcd is running behind it.
type front struct {
	network
	mu     sync.Mutex
	status status
	member *member
}

// show sets what the others are told, and who gets their raft traffic, if anyone.
func (f *front) show(status status, member *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.status, f.member = status, member
}

func (f *front) current() (status, *member) {
	f.mu.Lock()
	status, member := f.status, f.member
	f.mu.Unlock()
	if member != nil {
		member.describe(&status)
	}
	return status, member
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == statusPath {
		status, _ := f.current()
		_ = json.NewEncoder(w).Encode(status) // the asker may have left
		return
	}
	f.mu.Lock()
	member := f.member
	f.mu.Unlock()
	if member == nil {
		http.Error(w, "etcd is not running yet", http.StatusServiceUnavailable)
		return
	}
	f.locateSender(r)
	if r.URL.Path == rafthttp.RaftPrefix || r.URL.Path == rafthttp.RaftSnapshotPrefix {
		sender, err := types.IDFromString(r.Header.Get("X-Server-From"))
		if err == nil && !member.etcd.IsIDRemoved(uint64(sender)) {
			w = notForbidden{w}
		}
	}
	member.peerHandler.ServeHTTP(w, r)
}

// locateSender fills in the host of a sender that listens on a wildcard. A new member
// has nothing else to go by until it has the log.
func (f *front) locateSender(r *http.Request) {
	const header = "X-PeerURLs"
	if sender := ownerOf(r.Header.Get(header)); sender.port > 0 && sender.wildcard() {
		sender.host, _, _ = net.SplitHostPort(r.RemoteAddr)
		r.Header.Set(header, f.peerURL(sender))
	}
}

// notForbidden protects a member that lags behind. It may still send to the member
// that was at this address before a wipe. etcd answers that with 403, which the sender
// takes for its own removal, and stops.
type notForbidden struct{ http.ResponseWriter }

func (w notForbidden) WriteHeader(code int) {
	if code == http.StatusForbidden {
		code = http.StatusServiceUnavailable
	}
	w.ResponseWriter.WriteHeader(code)
}
