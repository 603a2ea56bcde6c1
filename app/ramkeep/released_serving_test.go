package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/released"
)

func TestRedisCommandsRoutesAndMetricsOfEveryReleaseAreKept(t *testing.T) {
	t.Parallel()
	released.Each(t, func(t *testing.T, release released.Release) {
		settings := small(newPKI(t).settings(nodeName)[1:]...) // The certificate has a metric of its own.
		settings = append(settings, "security.client_tls=false")
		old := awaitServing(t, serveCommand(t, t.TempDir(), settings...).as(t, release).start(t))
		today := serve(t, t.TempDir(), settings...)

		oldCommands, todaysCommands := old.redisCommands(t), today.redisCommands(t)
		require.Contains(t, oldCommands, "client|id")
		for name, was := range oldCommands {
			is, exists := todaysCommands[name]
			// A negative arity is a least number of words, so a command may come to take more.
			takesAsMany := is.arity == was.arity || is.arity < 0 && -is.arity <= max(was.arity, -was.arity)
			assert.True(t, exists && takesAsMany && is.keys == was.keys, "%s was %+v, and is %+v", name, was, is)
		}

		for _, route := range documentedRoutes(t, release) {
			was, _ := fetch(t, nil, old.site()+route, "")
			is, _ := fetch(t, nil, today.site()+route, "")
			assert.Equal(t, was, is, route)
		}

		require.Contains(t, old.metricNames(t), "# TYPE ramkeep_chunks gauge")
		assert.Subset(t, today.metricNames(t), old.metricNames(t))
	})
}

var routeRow = regexp.MustCompile("(?m)^\\| `(/[^`]*)` \\|")

// documentedRoutes returns the routes of the admin port that the release's manual lists.
func documentedRoutes(t *testing.T, release released.Release) []string {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(release.Source(t), "docs", "monitoring.md"))
	require.NoError(t, err)
	routes := []string{"/debug/pprof/heap"}
	for _, match := range routeRow.FindAllStringSubmatch(string(manual), -1) {
		routes = append(routes, match[1])
	}
	require.Contains(t, routes, "/readyz")
	return routes
}

// redisCommand is what the reply to COMMAND promises a client.
type redisCommand struct {
	arity int64
	// keys has the positions of the first and the last key, and the step between keys.
	keys string
}

// redisCommands returns the node's commands, and its subcommands under names such as "client|id".
func (n node) redisCommands(t *testing.T) map[string]redisCommand {
	t.Helper()
	client := redis.NewClient(&redis.Options{Addr: n.address, Protocol: 2, ReadTimeout: patience})
	defer func() { require.NoError(t, client.Close()) }()
	pending, err := client.Do(t.Context(), "COMMAND").Slice()
	require.NoError(t, err)
	commands := map[string]redisCommand{}
	for len(pending) > 0 {
		fields := pending[0].([]any)
		commands[fields[0].(string)] = redisCommand{arity: fields[1].(int64), keys: fmt.Sprint(fields[3:6])}
		pending = append(pending[1:], fields[9].([]any)...)
	}
	return commands
}

var metricName = regexp.MustCompile(`(?m)^(# TYPE ramkeep_.*|ramkeep_\S+)`)

// metricNames returns the type of each of ramkeep's own metrics, and each series with its labels.
func (n node) metricNames(t *testing.T) []string {
	t.Helper()
	_, text := fetch(t, nil, n.site()+"/metrics", "")
	return metricName.FindAllString(text, -1)
}
