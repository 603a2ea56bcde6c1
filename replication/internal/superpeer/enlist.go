package superpeer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Raft silently drops a change of members that meets another, so the first wait for
// one is short. The waits then grow, for the sake of slow disks.
const (
	firstPatience = time.Second
	lastPatience  = 16 * time.Second
)

var errSettling = errors.New("etcd changes its members only once a majority has been connected for 5 seconds")

// seat is a member ID that no process has used yet.
type seat struct{ cluster, member uint64 }

// patiently runs a change of members, and has more patience next time if it timed out.
func patiently(ctx context.Context, patience *time.Duration, change func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, *patience)
	defer cancel()
	err := change(ctx)
	if ctx.Err() != nil {
		*patience = min(2**patience, lastPatience)
	}
	return err
}

// enlist has this superpeer added as a learner, in place of those that it replaces.
// Whatever an interrupted call leaves behind, the next one clears away.
func (s *Server) enlist(ctx context.Context, view survey, leader answer, patience *time.Duration) (seat, error) {
	client, hangUp, err := s.newEtcdClient(leader.from)
	if err != nil {
		return seat{}, err
	}
	defer hangUp()

	var list *clientv3.MemberListResponse
	err = patiently(ctx, patience, func(ctx context.Context) (err error) {
		list, err = client.MemberList(ctx)
		return err
	})
	if err != nil {
		return seat{}, err
	}
	for _, member := range list.Members {
		if change := s.tidy(ctx, client, view.in(leader.Cluster), member); change != nil {
			if err := patiently(ctx, patience, change); err != nil {
				return seat{}, plainly(err)
			}
		}
	}
	var added seat
	err = patiently(ctx, patience, func(ctx context.Context) error {
		response, err := client.MemberAddAsLearner(ctx, []string{s.peerPort.url.String()})
		if err == nil {
			added = seat{cluster: response.Header.GetClusterId(), member: response.Member.GetID()}
		}
		return err
	})
	return added, plainly(err)
}

// tidy returns what must happen to a member before this superpeer is added, if anything.
func (s *Server) tidy(ctx context.Context, client *clientv3.Client, running survey, member *etcdserverpb.Member) func(context.Context) error {
	if len(member.PeerURLs) == 0 {
		return nil
	}
	owner := ownerOf(member.PeerURLs[0])
	if i := slices.IndexFunc(running, func(a answer) bool { return a.Member == member.ID }); i >= 0 {
		if !owner.wildcard() {
			return nil
		}
		// It has been alone so far, and did not know how others reach it.
		return func(ctx context.Context) error {
			_, err := client.MemberUpdate(ctx, member.ID, []string{s.peerURL(running[i].from)})
			return err
		}
	}
	if !s.self.same(ctx, owner) {
		listed := slices.ContainsFunc(s.others, func(other address) bool { return other.same(ctx, owner) })
		if listed || s.ask(ctx, owner).Member == member.ID {
			return nil
		}
	}
	return func(ctx context.Context) error {
		if _, err := client.MemberRemove(ctx, member.ID); err != nil {
			return fmt.Errorf("removing the member that was at %s: %w", owner, err)
		}
		s.logger.Info("removed the etcd member that this superpeer replaces", "address", owner.String())
		return nil
	}
}

func plainly(err error) error {
	if errors.Is(err, rpctypes.ErrUnhealthy) {
		return errSettling
	}
	return err
}
