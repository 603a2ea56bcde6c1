package replication

import (
	"context"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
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
	if old == nil || state.Cluster == nil || !state.Up(old.ID) {
		return directory.Process{}, nil
	}
	process, _ := state.Process(old.ID)
	if old.PeerAddress == n.options.PeerAddress && process.Run>>runBits == machineTag() {
		return process, nil
	}
	if own := n.superpeer.Load(); own != nil && own.Sole() {
		return process, nil // A process on a copy would have a copy of etcd too, and could not renew this lease.
	}
	if n.answers(ctx, state, old) {
		return process, fmt.Errorf("the node at %s runs on a copy of this node's data: give this one an empty data directory",
			old.Address)
	}

	n.waitFor(fmt.Sprintf("waiting for the lease of this node's last process, at %s, to run out", old.Address))
	for rounds := 0; ; rounds++ {
		// Time counts only while etcd answers, since no lease runs out otherwise.
		state, err := n.awaitMetadata(ctx)
		if err != nil || !state.Up(old.ID) {
			return directory.Process{}, err
		}
		if rounds == twinLeases {
			return process, fmt.Errorf("the lease of the node at %s does not run out, so it seems to run on a copy of this "+
				"node's data: give this one an empty data directory; or if that node has stopped and had a longer "+
				"cluster.lease, start this one again after that time", old.Address)
		}
		n.awaitDown(ctx, old, n.options.Lease+time.Second/2)
	}
}

// answers reports whether the process that holds a node's lease can be reached.
func (n *Node) answers(ctx context.Context, state *directory.State, m *directory.Member) bool {
	client := peer.NewClient(n.options.Transport, state.Target(m.ID), n.options.Lease)
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, n.options.Lease)
	defer cancel()
	twin, err := reportCall.Call(ctx, client, peer.Nothing{})
	return err == nil && state.Runs(twin.Process)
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
