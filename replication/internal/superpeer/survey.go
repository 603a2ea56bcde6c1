package superpeer

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	statusPath = "/ramkeep/status"
	askLimit   = time.Second
)

// stage is how far a superpeer has come.
type stage string

const (
	silent      stage = ""            // it does not answer, or has yet to look at its data
	blank       stage = "blank"       // it has no data, and knows of no cluster
	joining     stage = "joining"     // it knows of a cluster, but has none of its data
	founding    stage = "founding"    // it has started a cluster, and seen no commit yet
	established stage = "established" // it has data of a cluster that has had a quorum
)

// status is what a superpeer tells the others.
type status struct {
	Stage stage `json:"stage"`
	// Ticket names a blank superpeer, until its process ends or it gets a member ID.
	Ticket     string      `json:"ticket,omitempty"`
	Invitation *invitation `json:"invitation,omitempty"`

	// These are zero while they are not known.
	Cluster uint64   `json:"cluster,omitempty"`
	Member  uint64   `json:"member,omitempty"`
	Members []uint64 `json:"members,omitempty"`
	Leads   bool     `json:"leads,omitempty"`

	// failure says why a silent superpeer could not be asked. It is not sent.
	failure string
}

// invitation is all that the founders of a cluster must agree on.
type invitation struct {
	Token      string   `json:"token"`
	Superpeers []string `json:"superpeers"`
	Tickets    []string `json:"tickets"`
}

func (i *invitation) admits(ticket string) bool {
	return i != nil && slices.Contains(i.Tickets, ticket)
}

type answer struct {
	from address
	status
}

// survey holds the answers of other superpeers.
type survey []answer

func (s *Server) survey(ctx context.Context) survey {
	answers := make(survey, len(s.others))
	var asking sync.WaitGroup
	for i, other := range s.others {
		asking.Go(func() { answers[i] = answer{other, s.ask(ctx, other)} })
	}
	asking.Wait()
	return answers
}

func (s *Server) ask(ctx context.Context, node address) status {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.peerURL(node)+statusPath, nil)
	if err != nil {
		return status{}
	}
	response, err := s.peerClient.Do(request)
	if err != nil {
		s.noteMistrust(node, err)
		return status{failure: explainSilence(err)}
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusBadRequest { // So Go's server answers plain HTTP on a TLS port.
		s.noteMistrust(node, http.ErrSchemeMismatch)
		return status{failure: explainSilence(http.ErrSchemeMismatch)}
	}
	var told status
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&told) != nil {
		return status{failure: "what answers at its port + 4 is no superpeer"}
	}
	return told
}

// explainSilence returns the cause of a failed request, if it is more than that nothing is running there.
// The words are fixed, so that the reason for a wait does not change with each request.
func explainSilence(err error) string {
	if _, unresolved := errors.AsType[*net.DNSError](err); unresolved {
		return "its name does not resolve"
	}
	if mistrusts(err) {
		return "TLS with it fails"
	}
	return ""
}

func mistrusts(err error) bool {
	return errors.Is(err, http.ErrSchemeMismatch) || strings.Contains(err.Error(), "tls: ")
}

// noteMistrust tells, once, of a superpeer that is there but would pass for silent.
func (s *Server) noteMistrust(node address, err error) {
	if !mistrusts(err) {
		return
	}
	if _, told := s.mistrusted.LoadOrStore(node, true); !told {
		s.logger.Warn("TLS with another superpeer fails: all need certificates of one CA, or none", "superpeer", node.String(), "error", err)
	}
}

func (v survey) where(holds func(answer) bool) survey {
	return slices.DeleteFunc(slices.Clone(v), func(a answer) bool { return !holds(a) })
}

func (v survey) at(wanted stage) survey {
	return v.where(func(a answer) bool { return a.Stage == wanted })
}

func (v survey) in(cluster uint64) survey {
	return v.where(func(a answer) bool { return a.Cluster == cluster })
}

// majority is that of the whole list, which has one more entry than the survey.
func (v survey) majority() int { return (len(v)+1)/2 + 1 }

// largest returns the established members of the cluster that has most of them,
// other than except.
func (v survey) largest(except uint64) survey {
	var best survey
	members := v.at(established)
	for _, a := range members {
		if same := members.in(a.Cluster); a.Cluster != 0 && a.Cluster != except && len(same) > len(best) {
			best = same
		}
	}
	return best
}

func (v survey) leader() (answer, bool) {
	if i := slices.IndexFunc(v, func(a answer) bool { return a.Leads }); i >= 0 {
		return v[i], true
	}
	return answer{}, false
}

func (v survey) String() string {
	names := make([]string, len(v))
	for i, a := range v {
		names[i] = a.from.String()
		if a.failure != "" {
			names[i] += " (" + a.failure + ")"
		}
	}
	return strings.Join(names, ", ")
}

// absent tells an operator who is missing.
func (v survey) absent() string {
	if missing := v.at(silent); len(missing) > 0 {
		return "; no answer from " + missing.String()
	}
	return ""
}
