package superpeer

import (
	"net"
	"slices"

	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
)

// Superpeers may come back at other addresses than etcd has recorded. Changing the records takes a
// majority, so each first finds the others by the list and by their member IDs, and then changes its own.

// followMoved sends raft's messages for each member to the listed address at which that member has answered.
func (s *Server) followMoved(view survey) {
	cluster := s.member.etcd.Cluster()
	for _, a := range view.in(uint64(cluster.ID())) {
		recorded, current := cluster.Member(types.ID(a.Member)), []string{s.peerURL(a.from)}
		if recorded != nil && !slices.Equal(recorded.PeerURLs, current) {
			s.member.raft.UpdatePeer(recorded.ID, current)
		}
	}
}

// peerURLs returns how this superpeer is to be recorded. etcd refuses a URL that another member has, as
// when superpeers have swapped addresses. It compares them as text, so then a zero precedes the port.
func (s *Server) peerURLs() []string {
	etcd, here := s.member.etcd, s.peerPort.url
	for slices.ContainsFunc(etcd.Cluster().Members(), func(m *membership.Member) bool {
		return m.ID != etcd.MemberID() && slices.Contains(m.PeerURLs, here.String())
	}) {
		here.Host = net.JoinHostPort(here.Hostname(), "0"+here.Port())
	}
	return []string{here.String()}
}
