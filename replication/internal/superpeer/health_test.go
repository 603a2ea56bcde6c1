package superpeer

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// requireHealth waits until a checkup finds some problems, since an election may be under way.
func requireHealth(t *testing.T, checkup Checkup, spare int, problems ...string) {
	t.Helper()
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		health := checkup.Examine(ctx)
		require.Len(c, health.Problems, len(problems))
		for _, problem := range problems {
			require.Contains(c, strings.Join(health.Problems, "\n"), problem)
		}
		require.Equal(c, spare, health.Spare)
	}, patience, 50*time.Millisecond)
}

func TestACheckupNamesEverySuperpeerThatDoesNotWork(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	start(nodes...)
	requireHealth(t, Checkup{Superpeers: a.Superpeers}, 1)
	requireHealth(t, Checkup{Own: a.Server}, 1)
	otherName := strings.Replace(b.Address, "127.0.0.1", "localhost", 1)
	requireHealth(t, Checkup{Superpeers: []string{otherName}}, 1)
	absent := freeAddress(t)
	notMember := absent + " is listed, but is not a member"
	requireHealth(t, Checkup{Superpeers: []string{a.Address, b.Address, c.Address, absent}}, 1, notMember)
	beforeReplacement := Checkup{Superpeers: []string{a.Address, b.Address, absent}}
	requireHealth(t, beforeReplacement, 1)

	c.stop()
	requireHealth(t, beforeReplacement, 0, notMember, c.Address+" does not answer")
	requireHealth(t, Checkup{Superpeers: a.Superpeers, Own: a.Server}, 0, c.Address+" does not answer")
	requireHealth(t, Checkup{Superpeers: []string{a.Address}}, 0, c.Address+" does not answer")
	b.stop()
	requireHealth(t, Checkup{Superpeers: a.Superpeers}, 0,
		a.Address+" answers, but cannot reach a majority", b.Address+" does not answer", c.Address+" does not answer")
	a.stop()
	requireHealth(t, Checkup{Superpeers: a.Superpeers}, 0, a.Address, b.Address, c.Address)
}
