package web

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

func TestPageIsCurrentOrSaysSinceWhenItIsNot(t *testing.T) {
	ctx := browser(t)
	for name, scenario := range map[string]func(*testing.T, *site, tab){
		"text is selected":  selectText,
		"the node is mute":  muteNode,
		"the status hangs":  hangStatus,
		"the tab is hidden": hideTab,
		"the node is gone":  closeNode,
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, "")
			page := visit(t, ctx, s)
			page.shows(text("#verdict"), "healthy")
			scenario(t, s, page)
		})
	}
}

func selectText(t *testing.T, s *site, page tab) {
	a := replication.NodeStatus{ID: 1, Address: "a:1", Roles: []string{"master"}, Up: true}
	b := replication.NodeStatus{ID: 2, Address: "b:1", Roles: []string{"master"}, Up: true}
	s.node.staged.Store(&replication.Status{Healthy: true, Nodes: []replication.NodeStatus{a, b}})
	page.shows(texts("#nodes td:nth-child(1)"), "a:1|b:1")
	page.evaluate("getSelection().selectAllChildren(" + find("#nodes tr:nth-child(2) td") + ")")

	b.Up = false
	s.node.staged.Store(&replication.Status{Nodes: []replication.NodeStatus{b}})
	page.shows(texts("#nodes td:nth-child(4)"), "down")
	require.Equal(t, "b:1", page.evaluate("getSelection()"), "the selection is kept")
}

func muteNode(t *testing.T, s *site, page tab) {
	resume := s.answers.shut(t)
	page.shows(text("#verdict"), "not current") // A request that has timed out gives "no answer".
	require.Regexp(t, `^Not current since \d.* \(\d+ s ago\)\. This node does not answer\.$`,
		page.evaluate(text("#notice")))
	page.shows(count("#logs table.old, #zones.old"), "2")

	resume()
	page.shows(text("#verdict"), "healthy")
	page.shows(count(".old, #notice:not(:empty)"), "0")
}

// The node answers at once, but only with a status that it took long ago.
func hangStatus(t *testing.T, s *site, page tab) {
	resume := s.node.statuses.shut(t)
	require.Eventually(t, func() bool {
		s.cluster.mu.Lock()
		defer s.cluster.mu.Unlock()
		s.cluster.last.taken = time.Now().Add(-10 * time.Minute)
		return s.cluster.asking != nil
	}, patience, 20*time.Millisecond)
	page.shows(text("#notice")+`.includes("(10 min ago). This node answers, but")`, "true")
	require.Equal(t, "not current", page.evaluate(text("#verdict")))

	resume()
	page.shows(text("#verdict"), "healthy")
}

// A headless browser hides no tab, so the test tells the page what a browser would.
func hideTab(t *testing.T, _ *site, page tab) {
	setHidden := func(hidden bool) string {
		return fmt.Sprintf(`Object.defineProperty(document, "hidden", {value: %t, configurable: true}),
			document.dispatchEvent(new Event("visibilitychange"))`, hidden)
	}
	page.evaluate("(" + setHidden(true) + ")")
	const hourLater = "Date.now = ((now) => () => now() + 3600e3)(Date.now)"
	shownFirst := page.evaluate("(" + hourLater + "," + setHidden(false) + "," + text("#verdict") + ")")
	require.Equal(t, "not current", shownFirst)
	page.shows(text("#verdict"), "healthy")
}

func closeNode(t *testing.T, s *site, page tab) {
	require.NoError(t, s.Close())
	page.shows(text("#verdict"), "no answer")
	require.Regexp(t, `^Not current since \d.* The last request to this node failed: `, page.evaluate(text("#notice")))
}
