package superpeer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/ramkeep/ramkeep/replication/internal/hosts"
	"github.com/ramkeep/ramkeep/replication/internal/trust"
)

// downLimit is how long a superpeer is waited for if its node is known to be down.
const downLimit = 250 * time.Millisecond

// Health says how far the superpeers can be relied on.
type Health struct {
	// Problems has a sentence for each superpeer that is not a working voting member.
	Problems []string
	// Spare is how many more superpeers may fail before the majority is lost.
	Spare int
}

// Checkup says which superpeers to examine. Members of etcd that are not listed are examined too.
type Checkup struct {
	// Superpeers are the listed node addresses, and Down those of the nodes that hold no lease.
	Superpeers, Down []string
	// Own is this node's superpeer, or nil.
	Own   *Server
	Trust *trust.Node
	Hosts *hosts.Cache
}

// finding is what one superpeer has answered.
type finding struct {
	at address
	// These are zero if it has not answered.
	cluster, member uint64
	members         []*etcdserverpb.Member
	// works says that it has answered a linearizable read. That takes a majority, and a member
	// that is not stuck on its disk.
	works bool
}

// Examine asks all superpeers at once. Those that have not answered when the context ends have failed.
func (c Checkup) Examine(ctx context.Context) Health {
	listed, err := parseList(c.Superpeers)
	if err != nil {
		return Health{Problems: []string{err.Error()}}
	}
	arrived := make(chan finding)
	var asked []address
	ask := func(node address) {
		if !slices.Contains(asked, node) {
			asked = append(asked, node)
			go func() { arrived <- c.examine(ctx, node) }()
		}
	}
	if c.Own != nil {
		ask(c.Own.self)
	}
	for _, node := range listed {
		ask(node)
	}
	var findings []finding
	for len(findings) < len(asked) {
		found := <-arrived
		findings = append(findings, found)
		for _, member := range found.members {
			if node := addressOf(member); member.ID != found.member && !node.wildcard() {
				ask(node)
			}
		}
	}
	return diagnose(listed, findings)
}

func (c Checkup) examine(ctx context.Context, node address) finding {
	if slices.Contains(c.Down, node.String()) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, downLimit)
		defer cancel()
	}
	found := finding{at: node}
	var client *clientv3.Client
	if c.Own != nil && node == c.Own.self {
		client = c.Own.client
	} else {
		remote, hangUp, err := network{c.Trust, c.Hosts}.newEtcdClient(node)
		if err != nil {
			return found
		}
		defer hangUp()
		client = remote
	}
	list, err := client.MemberList(ctx, clientv3.WithSerializable())
	if err != nil {
		return found
	}
	found.cluster, found.member, found.members = list.Header.GetClusterId(), list.Header.GetMemberId(), list.Members
	_, err = client.MemberList(clientv3.WithRequireLeader(ctx)) // It does not touch the database, which may be closing.
	found.works = err == nil
	return found
}

// diagnose judges the findings by the member list of the superpeer that is best placed to know it.
func diagnose(listed []address, findings []finding) Health {
	reference := mostReliable(findings)
	var (
		health          Health
		voters, working int
		members         []address
	)
	complain := func(node address, problem string) {
		health.Problems = append(health.Problems, fmt.Sprintf("the superpeer %s %s", node, problem))
	}
	for _, member := range reference.members {
		found := finding{at: addressOf(member)}
		for _, f := range findings {
			if f.cluster == reference.cluster && f.member == member.ID {
				members = append(members, f.at)
				if !found.works {
					found = f
				}
			}
		}
		members = append(members, found.at)
		if !member.IsLearner {
			voters++
		}
		switch {
		case member.IsLearner:
			complain(found.at, "has no vote yet, since it has not finished joining")
		case found.works:
			working++
		case found.member == 0:
			complain(found.at, "does not answer")
		default:
			complain(found.at, "answers, but cannot reach a majority of the superpeers, or its disk has stalled")
		}
	}
	// A node reads its list only when it starts, so the list may name a superpeer that has been replaced since.
	complete := len(health.Problems) == 0 && voters >= len(listed)
	for _, f := range findings {
		switch {
		case !slices.Contains(listed, f.at) || slices.Contains(members, f.at):
		case reference.member == 0:
			complain(f.at, "does not answer")
		case f.member != 0 && f.cluster != reference.cluster:
			complain(f.at, "belongs to another cluster")
		case !complete:
			complain(f.at, "is listed, but is not a member: start it, or correct cluster.superpeers")
		}
	}
	slices.Sort(health.Problems)
	health.Spare = max(0, working-(voters/2+1))
	return health
}

// mostReliable prefers a superpeer that works, and then one of the cluster from which most have answered.
func mostReliable(findings []finding) finding {
	answers := map[uint64]int{}
	for _, f := range findings {
		answers[f.cluster]++
	}
	var best finding
	for _, f := range findings {
		switch {
		case f.member == 0:
		case best.member == 0, f.works && !best.works, f.works == best.works && answers[f.cluster] > answers[best.cluster]:
			best = f
		}
	}
	return best
}

func addressOf(member *etcdserverpb.Member) address {
	if len(member.PeerURLs) == 0 {
		return address{}
	}
	return ownerOf(member.PeerURLs[0])
}
