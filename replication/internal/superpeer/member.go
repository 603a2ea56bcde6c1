package superpeer

import (
	"context"
	"encoding/json"
	"expvar"
	"fmt"
	"net/http"
	"reflect"
	"runtime/debug"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

const (
	handOverLimit = 250 * time.Millisecond
	stopLimit     = 600 * time.Millisecond
)

// member is one run of etcd. It is put together here and not by etcd's embed package,
// so that the ports are ours before and after it, and stopping waits for no client.
type member struct {
	etcd        *etcdserver.EtcdServer
	raft        *rafthttp.Transport
	raftStatus  expvar.Var
	peerHandler http.Handler
	fault       *fault
	dir         dataDir
	stopOnce    sync.Once
}

// launch starts etcd, and does not wait for a quorum.
func (s *Server) launch(ctx context.Context, c config.ServerConfig) (*member, error) {
	m := &member{fault: newFault(s.indispensable), dir: s.dir}
	c.Logger = newEtcdLogger(s.logger, m.fault)
	started := make(chan struct{})
	go func() {
		debug.SetPanicOnFault(true) // the database is mapped into memory
		defer func() {
			if cause := recover(); cause != nil {
				m.fault.report(fmt.Errorf("%v", cause))
			}
		}()
		var err error
		if m.etcd, err = etcdserver.NewServer(c); err != nil {
			m.fault.report(err)
			return
		}
		if err := m.start(s.network); err != nil {
			m.fault.report(err)
			return
		}
		m.peerHandler = etcdhttp.NewPeerHandler(c.Logger, m.etcd)
		close(started)
	}()

	select {
	case <-started:
		go m.electIfAlone()
		return m, nil
	case <-m.fault.happened:
		return nil, s.dir.explain(m.fault.err)
	case <-ctx.Done():
		within(stopLimit, func() {
			select {
			case <-started:
				m.stop()
			case <-m.fault.happened:
			}
		})
		return nil, ctx.Err()
	}
}

// start adapts the parts of etcd that have no settings, and starts it.
func (m *member) start(n network) error {
	in, err := internalsOf(reflect.ValueOf(m.etcd).Elem())
	if err != nil {
		return err
	}
	if err := n.takeOver(m.etcd, in); err != nil {
		return err
	}
	lessor := newCarefulLessor(*in.lessor, func(ctx context.Context) bool { return confirmLeader(ctx, m.etcd) })
	*in.lessor, m.raft, m.raftStatus = lessor, in.raft, in.raftStatus
	m.etcd.Start()
	life, end := context.WithCancel(context.Background())
	go func() {
		<-m.etcd.StoppingNotify()
		end()
	}()
	m.etcd.GoAttach(func() { lessor.run(life) })
	return nil
}

// electIfAlone spares the only voter its election timeout, with the message by which
// a leader hands over.
func (m *member) electIfAlone() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*electionTicks*heartbeat)
	defer cancel()
	for m.etcd.Lead() == 0 {
		members := m.etcd.Cluster().Members()
		if len(members) > 1 {
			return
		}
		if len(members) == 1 && members[0].ID == m.etcd.MemberID() && m.replayed() {
			// If this fails, the timeout is still there.
			_ = m.tellRaft(ctx, raftpb.MsgTimeoutNow)
		}
		select {
		case <-time.After(2 * time.Millisecond):
		case <-m.etcd.StoppingNotify():
			return
		case <-ctx.Done():
			return
		}
	}
}

// replayed reports whether raft knows that its log is applied. etcd compacts that log a moment
// before it says so, and an election that begins in between panics. Only this variable tells, and
// only of the member that the process has started last.
func (m *member) replayed() bool {
	var status struct {
		ID              string
		Commit, Applied uint64
	}
	return json.Unmarshal([]byte(m.raftStatus.String()), &status) == nil &&
		status.ID == m.etcd.MemberID().String() && status.Applied > 0 && status.Applied >= status.Commit
}

// unstick makes up for etcd not counting a snapshot as applied. Until the next entry,
// it believes that it lags, and refuses to propose one. In an idle cluster none would
// come, so this proposes a read of the alarms, which changes nothing.
func (m *member) unstick(ctx context.Context) {
	const lag = 1000 // etcd refuses from 5000 on
	if m.etcd.CommittedIndex() < m.etcd.AppliedIndex()+lag {
		return
	}
	request, err := proto.Marshal(&etcdserverpb.InternalRaftRequest{
		Header: &etcdserverpb.RequestHeader{ID: m.etcd.NextRequestID()},
		Alarm:  &etcdserverpb.AlarmRequest{Action: etcdserverpb.AlarmRequest_GET},
	})
	if err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, heartbeat)
	defer cancel()
	// If this fails, the caller comes back.
	_ = m.tellRaft(ctx, raftpb.MsgProp, &raftpb.Entry{Data: request})
}

func (m *member) tellRaft(ctx context.Context, kind raftpb.MessageType, entries ...*raftpb.Entry) error {
	self := uint64(m.etcd.MemberID())
	return m.etcd.Process(ctx, &raftpb.Message{Type: &kind, From: &self, To: &self, Entries: entries})
}

// describe adds what etcd knows to a status.
func (m *member) describe(s *status) {
	s.Cluster, s.Member = uint64(m.etcd.Cluster().ID()), uint64(m.etcd.MemberID())
	s.Leads = m.etcd.Lead() == s.Member
	for _, known := range m.etcd.Cluster().Members() {
		s.Members = append(s.Members, uint64(known.ID))
		if len(known.ClientURLs) > 0 { // they are published through raft
			s.Stage = established
		}
	}
}

// handOver spares the others an election, if this is the leader and they are quick.
func (m *member) handOver() {
	within(handOverLimit, func() { _ = m.etcd.TryTransferLeadershipOnShutdown() })
}

// stop does not wait long: etcd may be stuck on a peer that does not answer, or on a
// goroutine that a fault has halted. What it has acknowledged is on disk anyway.
func (m *member) stop() {
	m.stopOnce.Do(func() {
		if within(stopLimit, m.etcd.HardStop) {
			m.dir.reserveWAL()
		} else {
			m.etcd.PauseSending()
		}
	})
}
