package superpeer

import (
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func viewOf(statuses ...status) survey {
	view := make(survey, len(statuses))
	for i, told := range statuses {
		view[i].status = told
	}
	return view
}

func TestWhoMayFound(t *testing.T) {
	t.Parallel()
	empty := status{Stage: blank}
	require.True(t, viewOf().mayFound())
	require.True(t, viewOf(empty, status{}).mayFound())
	require.False(t, viewOf(status{}).mayFound())
	require.False(t, viewOf(empty, status{}, status{}).mayFound())
	for _, other := range []stage{joining, founding, established} {
		require.False(t, viewOf(empty, status{Stage: other}).mayFound(), other)
	}
}

func TestJudge(t *testing.T) {
	t.Parallel()
	founder := status{Stage: founding, Cluster: 1, Members: []uint64{1, 2, 3}, Invitation: &invitation{Tickets: []string{"invited"}}}
	veteran := status{Stage: established, Cluster: 1, Members: []uint64{1, 2, 3}}
	loner := status{Stage: established, Cluster: 1, Members: []uint64{1}}
	learner := status{Stage: joining, Cluster: 1, Member: 4}
	leader := status{Stage: established, Cluster: 1, Members: []uint64{1, 2}, Leads: true}
	rival := status{Stage: established, Cluster: 2}
	const goOn, startOver, refuse = "", "starting over", "another cluster than"

	for name, c := range map[string]struct {
		own  status
		view survey
		want string
	}{
		"founder alone":                {founder, viewOf(status{}, status{}), goOn},
		"founder and its guest":        {founder, viewOf(status{Stage: blank, Ticket: "invited"}, status{}), goOn},
		"founder whose guest crashed":  {founder, viewOf(status{Stage: blank, Ticket: "new"}, status{}), startOver},
		"founder and another founding": {founder, viewOf(status{Stage: founding, Cluster: 2}, status{}), startOver},
		"founder and a waking veteran": {founder, viewOf(status{Stage: established}, status{Stage: joining}), goOn},
		"founder and a rival":          {founder, viewOf(rival, founder), startOver},
		"veteran and two wiped":        {veteran, viewOf(status{Stage: joining}, status{Stage: joining}), goOn},
		"veteran and one rival":        {veteran, viewOf(rival, status{}), goOn},
		"veteran and two rivals":       {veteran, viewOf(rival, rival), refuse},
		"loner and one rival":          {loner, viewOf(rival, status{}), refuse},
		"learner that was removed":     {learner, viewOf(leader, veteran), startOver},
	} {
		err := (&Server{}).judge(c.own, c.view, c.own.Stage == established)
		if c.want == goOn {
			require.NoError(t, err, name)
		} else {
			require.ErrorContains(t, err, c.want, name)
		}
	}
}

func TestWildcardSenderIsLocated(t *testing.T) {
	t.Parallel()
	request := httptest.NewRequest(http.MethodPost, "/raft", nil)
	request.RemoteAddr = "127.0.0.2:40000"
	request.Header.Set("X-PeerURLs", "http://0.0.0.0:7004")
	new(front).locateSender(request)
	require.Equal(t, "http://127.0.0.2:7004", request.Header.Get("X-PeerURLs"))
}

func TestInterruptedFirstStarts(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	var interrupting sync.WaitGroup
	for _, n := range nodes {
		interrupting.Go(func() {
			for range 8 {
				n.begin()
				time.Sleep(rand.N(700 * time.Millisecond))
				n.stop()
			}
		})
	}
	interrupting.Wait()
	start(nodes...)
	nodes[0].put("value")
	requireCluster(t, "value", nodes...)
}

func TestJoinBySnapshot(t *testing.T) {
	t.Parallel()
	first, second := newNode(t), newNode(t)
	start(first)
	var writers sync.WaitGroup
	for range 100 {
		writers.Go(func() {
			for range 55 {
				first.put("kept")
			}
		})
	}
	writers.Wait()
	list(first, second)
	start(second)
	requireCluster(t, "kept", first, second)
	second.stop()
	start(second)
	requireCluster(t, "kept", first, second)
}
