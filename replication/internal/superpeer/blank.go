package superpeer

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"
)

const (
	surveyEvery = 100 * time.Millisecond
	// foundingGrace is how long a blank majority waits for the rest. One of them may be
	// just starting, with the data of a cluster that had fewer superpeers.
	foundingGrace = 1500 * time.Millisecond
)

// findCluster waits until this superpeer, which has no data, has a cluster to start
// etcd in. It returns the invitation to found one, or nil once it has been added to one.
func (s *Server) findCluster(ctx context.Context) (*invitation, error) {
	ticket := rand.Text()
	// Those that were seen to be established count as such while they are silent.
	holders := map[address]bool{}
	var majoritySince time.Time
	patience := firstPatience

	s.front.show(status{Stage: blank, Ticket: ticket}, nil)
	for {
		view := s.survey(ctx)
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for _, a := range view {
			if a.Invitation.admits(ticket) {
				if !slices.Contains(a.Invitation.Superpeers, s.self.String()) {
					return nil, fmt.Errorf("the superpeers of %s are %v, without %s: at the first start, all need the same list",
						a.from, a.Invitation.Superpeers, s.self)
				}
				return a.Invitation, nil
			}
			if a.Stage == established {
				holders[a.from] = true
			} else if a.Stage != silent {
				delete(holders, a.from)
			}
		}

		var reason string
		if len(holders) > 0 {
			majoritySince = time.Time{}
			s.front.show(status{Stage: joining}, nil)
			if leader, ok := view.largest(0).leader(); ok {
				seat, err := s.enlist(ctx, view, leader, &patience)
				if err == nil {
					return nil, s.dir.prepare(seat)
				}
				reason = fmt.Sprintf("waiting to be added to the superpeers by %s: %v", leader.from, err)
			} else {
				reason = "this superpeer has no data, and waits for a majority of the others to run with theirs" + view.absent() +
					"; if their data is lost for good, stop all superpeers, remove the etcd directory (here " + string(s.dir) +
					") on each, and run `ramkeep metadata rebuild`"
			}
		} else {
			s.front.show(status{Stage: blank, Ticket: ticket}, nil)
			if !view.mayFound() {
				majoritySince = time.Time{}
			} else if majoritySince.IsZero() {
				majoritySince = time.Now()
			}
			complete := len(view.at(blank)) == len(view)
			if view.mayFound() && view.ledBy(ticket) && (complete || time.Since(majoritySince) > foundingGrace) {
				return s.invite(view), nil
			}
			reason = fmt.Sprintf("waiting for %d of the %d superpeers to start%s; all need the same cluster.superpeers",
				view.majority(), len(view)+1, view.absent())
		}
		if err := s.wait(ctx, reason); err != nil {
			return nil, err
		}
	}
}

// mayFound reports whether a majority is blank, and all others are silent. A founding
// that is under way will either succeed or be given up.
func (v survey) mayFound() bool {
	blanks := len(v.at(blank))
	return 1+blanks >= v.majority() && blanks+len(v.at(silent)) == len(v)
}

// ledBy reports whether it falls to the holder of ticket to invite the others.
func (v survey) ledBy(ticket string) bool {
	return !slices.ContainsFunc(v.at(blank), func(a answer) bool { return a.Ticket < ticket })
}

func (s *Server) invite(view survey) *invitation {
	invited := &invitation{Token: rand.Text(), Superpeers: []string{s.self.String()}}
	for _, a := range view {
		invited.Superpeers = append(invited.Superpeers, a.from.String())
		if a.Stage == blank {
			invited.Tickets = append(invited.Tickets, a.Ticket)
		}
	}
	return invited
}

func (s *Server) tell(reason string) {
	if reason != s.reason && s.waiting != nil {
		s.waiting(reason)
	}
	s.reason = reason
}

// wait pauses before the next survey.
func (s *Server) wait(ctx context.Context, reason string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.tell(reason)
	select {
	case <-time.After(surveyEvery):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
