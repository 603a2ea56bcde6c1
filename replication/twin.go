package replication

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
)

// twinLeases is for how many leases a node waits for the lease of its last process to run out. An
// election in etcd starts that afresh, and etcd looks for expired leases only twice a second.
const twinLeases = 4

// runBits is how many low bits of a process's Run are random. The others are its machine's tag.
const runBits = 48

// machineTag is the same for all processes on a machine until that restarts. Where the system does not
// name its boots, it goes by the host name.
var machineTag = sync.OnceValue(func() uint64 {
	name, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		host, _ := os.Hostname() // Without one, machines cannot be told apart.
		name = []byte(host)
	}
	return uint64(uint16(crc32.ChecksumIEEE(name)))
})

func newRun() uint64 { return machineTag()<<runBits | rand.Uint64()>>(64-runBits) | 1 }

// awaitPredecessor returns once no other process can be serving under this node's ID. If etcd still shows
// one that is certainly gone, it returns that, and its place may be taken at once.
//
// A process that ran on these very logs is gone, since they are locked. But one that runs on a copy of
// them is not, and may serve reads until its lease ends. So that lease is waited out, unless the process
// ran on this machine and at the address at which this one now listens.
func (n *Node) awaitPredecessor(ctx context.Context) (directory.Process, error) {
	state := n.directory.State()
	old := state.MemberOf(n.options.Log.ID())
	if old == nil || state.Cluster == nil {
		return directory.Process{}, nil
	}
	process, up := state.Process(old.ID)
	sameAddress := old.PeerAddress == n.options.PeerAddress
	if up && sameAddress && process.Run>>runBits == machineTag() {
		return process, nil
	}

	// A copy of the only superpeer has a copy of etcd too, which knows nothing of later processes of the
	// original. It would fence the replicas on all nodes that were up when the copy was made.
	own := n.superpeer.Load()
	sole := own != nil && own.Sole()
	otherIsUp := func(m *directory.Member) bool { return m.ID != old.ID && state.Up(m.ID) }
	mayFence := sole && !sameAddress && slices.ContainsFunc(state.Members(), otherIsUp)
	if up || mayFence {
		if twin := n.processAt(ctx, state, old); twin.Node == old.ID && (mayFence || state.Runs(twin)) {
			return process, fmt.Errorf("the node at %s runs on a copy of this node's data: "+
				"give this one an empty data directory", old.Address)
		}
	}
	if !up || sole {
		return process, nil // Waiting would show nothing: no other process can renew a lease in a sole member's etcd.
	}
	return directory.Process{}, n.outwait(ctx, old, state.LeaseOf(old.ID))
}

// outwait returns once the lease of this node's last process has run out, and fails if it is being renewed.
func (n *Node) outwait(ctx context.Context, old *directory.Member, lease kv.Lease) error {
	var ttl time.Duration // The last process may have had another cluster.lease than this one.
	err := n.insist(ctx, n.etcdSilence(), func(ctx context.Context) (err error) {
		ttl, err = n.directory.GrantedTTL(ctx, lease)
		return err
	})
	if err != nil && !errors.Is(err, kv.ErrLeaseGone) {
		return err
	}
	ttl = max(ttl, n.options.Lease)

	n.waitFor(fmt.Sprintf("waiting for the lease of this node's last process, at %s, to run out, which takes about %s",
		old.Address, ttl))
	for rounds := 0; ; rounds++ {
		// Time counts only while etcd answers, since no lease runs out otherwise.
		state, err := n.awaitMetadata(ctx)
		if err != nil || !state.Up(old.ID) {
			return err
		}
		if rounds == twinLeases {
			return fmt.Errorf("the lease of the node at %s does not run out, so it seems to run on a copy of this "+
				"node's data: if that node has stopped, start this one again; only if it still runs, "+
				"give this one an empty data directory", old.Address)
		}
		n.awaitDown(ctx, old, ttl+time.Second/2)
	}
}

// processAt returns the process that answers at a node's address, or the zero process if none does.
func (n *Node) processAt(ctx context.Context, state *directory.State, m *directory.Member) directory.Process {
	client := peer.NewClient(n.options.Transport, state.Target(m.ID), n.options.Lease)
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, n.options.Lease)
	defer cancel()
	twin, err := reportCall.Call(ctx, client, peer.Nothing{})
	if err != nil {
		return directory.Process{}
	}
	return twin.Process
}

// awaitDown returns when a node holds no lease, or after a while.
func (n *Node) awaitDown(ctx context.Context, m *directory.Member, limit time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		changed := n.directory.Changed()
		if !n.directory.State().Up(m.ID) || event.Sleep(ctx, limit, changed) != nil {
			return
		}
	}
}
