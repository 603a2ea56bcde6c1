package superpeer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// quietFor is how long an election may take before an operator is told of the wait.
const quietFor = time.Second

// errStartOver says that etcd's data is that of a start that led nowhere.
var errStartOver = errors.New("starting over")

// becomeMember takes this superpeer from whatever is in its directory to a ready voter.
func (s *Server) becomeMember(ctx context.Context) error {
	for {
		err := s.attempt(ctx)
		if !errors.Is(err, errStartOver) {
			return err
		}
		s.logger.Debug("discarding an unfinished start of etcd", "reason", err)
		s.front.show(status{}, nil)
		s.member.stop()
		s.member = nil
		if err := s.dir.wipe(); err != nil {
			return err
		}
	}
}

func (s *Server) attempt(ctx context.Context) error {
	served := s.dir.hasServed()
	if served {
		// Checking the data takes a while, in which nobody must found a rival.
		s.front.show(status{Stage: established}, nil)
	}
	hasData, err := s.dir.open()
	if err != nil {
		return err
	}
	var invited *invitation
	if !hasData {
		if invited, err = s.findCluster(ctx); err != nil {
			return err
		}
	}
	config, err := s.etcdConfig(invited)
	if err != nil {
		return err
	}

	shown := status{Stage: joining}
	switch {
	case served:
		shown.Stage = established
	case invited != nil:
		shown = status{Stage: founding, Invitation: invited, Cluster: clusterID(config)}
	}
	s.front.show(shown, nil)
	if s.member, err = s.launch(ctx, config); err != nil {
		return err
	}
	s.front.show(shown, s.member)
	if err := s.checkSchemes(s.member.etcd, s.dir); err != nil {
		return err
	}

	if err := s.awaitQuorum(ctx, served); err != nil {
		return err
	}
	if err := s.settleIn(ctx, served); err != nil {
		return err
	}
	if !served {
		if err := s.dir.markServed(); err != nil {
			return err
		}
	}
	s.front.show(status{Stage: established}, s.member)
	s.dir.reserve(s.member.etcd.Backend().Size())
	return nil
}

// awaitQuorum waits until etcd has committed something for this member, and looks out
// for reasons why it never will.
func (s *Server) awaitQuorum(ctx context.Context, served bool) error {
	started := time.Now()
	ready := s.member.etcd.ReadyNotify()
	for {
		view := s.survey(ctx)
		if err := s.interruption(ctx, served); err != nil {
			return err
		}
		own, _ := s.front.current()
		if err := s.judge(own, view, served); err != nil {
			return err
		}
		s.followMoved(view)
		select {
		case <-ready:
			return nil
		case <-ctx.Done():
		case <-time.After(surveyEvery):
			s.member.unstick(ctx)
			if time.Since(started) > quietFor {
				s.tell(view.quorumReason(own))
			}
		}
	}
}

func (v survey) quorumReason(own status) string {
	reason := "waiting for a majority of the superpeers" + v.absent()
	if len(v) == 0 && len(own.Members) > 1 {
		reason += fmt.Sprintf("; no others are listed, but this one is among %d: list them in cluster.superpeers", len(own.Members))
	}
	if empty := slices.Concat(v.at(blank), v.at(joining)); len(empty) > 0 && own.Stage == established {
		reason += "; without data, and so without a vote: " + empty.String()
	}
	if rivals := v.largest(own.Cluster); len(rivals) > 0 {
		reason += "; in another cluster: " + rivals.String()
	}
	if fellows := v.in(own.Cluster); own.Cluster != 0 && 1+len(fellows) > len(own.Members)/2 {
		return reason + "; enough of them answer, so check that they can reach this one too, and that their disks work"
	}
	return reason + "; start them, or if they have moved, correct cluster.superpeers; if most have lost their data for " +
		"good, stop all superpeers, remove the etcd directory on each, and run `ramkeep metadata rebuild`"
}

// judge returns an error if this member has no future, by what the others say.
func (s *Server) judge(own status, view survey, served bool) error {
	rivals, fellows := view.largest(own.Cluster), view.in(own.Cluster)
	if own.Stage == established {
		// A cluster that has yet to grow to the size of the list has a quorum of its own,
		// and would run beside its rival.
		small := len(own.Members) > 0 && len(own.Members) < view.majority()
		if len(rivals) < view.majority() && (len(rivals) == 0 || !small) {
			return nil
		}
		if !served {
			return fmt.Errorf("%w: the others are in another cluster", errStartOver)
		}
		return s.dir.rivalled(rivals.String())
	}

	if leader, ok := fellows.leader(); ok && len(own.Members) == 0 && !slices.Contains(leader.Members, own.Member) {
		return fmt.Errorf("%w: removed before it had the log", errStartOver)
	}
	if len(fellows.at(established)) > 0 {
		return nil
	}
	if len(rivals) > 0 {
		return fmt.Errorf("%w: another cluster is established", errStartOver)
	}
	expected := view.where(func(a answer) bool { return own.Invitation.admits(a.Ticket) })
	answering := len(view) - len(view.at(silent))
	// One that is established but has yet to say where may be a fellow.
	if len(view.at(established)) == 0 && 1+answering >= view.majority() && 1+len(fellows)+len(expected) < view.majority() {
		return fmt.Errorf("%w: too few of the founders are left", errStartOver)
	}
	return nil
}

// settleIn makes the member list say that this is a voter, and where it is.
func (s *Server) settleIn(ctx context.Context, served bool) error {
	etcd := s.member.etcd
	patience := firstPatience
	for {
		if err := s.interruption(ctx, served); err != nil {
			return err
		}
		own := etcd.Cluster().Member(etcd.MemberID())
		if own == nil {
			return s.expelled(served)
		}
		here := s.peerURLs()
		reachable := s.self.port != 0 && !s.self.wildcard()
		var change func(context.Context) error
		switch {
		case own.IsLearner:
			change = func(ctx context.Context) error {
				_, err := etcd.PromoteMember(ctx, uint64(own.ID))
				return err
			}
		case !slices.Equal(own.PeerURLs, here) && (reachable || len(etcd.Cluster().Members()) == 1):
			change = func(ctx context.Context) error {
				own.PeerURLs = here
				_, err := etcd.UpdateMember(ctx, *own)
				return err
			}
		default:
			return nil
		}
		if err := patiently(ctx, &patience, change); err != nil {
			s.logger.Debug("changing this superpeer's etcd member", "error", err)
			s.followMoved(s.survey(ctx))
			reason := fmt.Sprintf("catching up with the other superpeers, a majority of which must be running: %v", plainly(err))
			if err := s.wait(ctx, reason); err != nil {
				return err
			}
		} else if own.IsLearner {
			time.Sleep(heartbeat / 10) // the leader has applied the change before this member
		}
	}
}

// interruption returns why the start cannot go on, if it cannot.
func (s *Server) interruption(ctx context.Context, served bool) error {
	etcd := s.member.etcd
	select {
	case <-s.member.fault.happened:
		return s.dir.explain(s.member.fault.err)
	case <-etcd.StoppingNotify():
		return s.expelled(served)
	default:
	}
	if etcd.IsIDRemoved(uint64(etcd.MemberID())) {
		return s.expelled(served)
	}
	return ctx.Err()
}

func (s *Server) expelled(served bool) error {
	if served {
		return s.dir.removed()
	}
	return fmt.Errorf("%w: removed while it joined", errStartOver)
}
