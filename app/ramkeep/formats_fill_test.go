package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

// fill goes on until segments have been reorganized, and splits a zone.
func (s dataSet) fill(t *testing.T, n node) {
	t.Helper()
	c, ctx := n.dial(t), t.Context()
	value := func(i, round int) string { return strings.Repeat(fmt.Sprintf("%d/%d ", i, round), i%7*60) }
	values := [][]byte{[]byte(strings.Repeat("chained ", 20_000))}
	for i := 1; i < 400; i++ {
		values = append(values, []byte(value(i, 0)))
	}
	ids, err := c.Create(ctx, values...)
	require.NoError(t, err)
	for round := 1; n.metrics(t)["rewritten_bytes_total"] == 0; round++ {
		for i := 1 + round%2; i < len(ids); i += 3 {
			values[i] = []byte(value(i, round))
			require.NoError(t, c.Put(ctx, ids[i:i+1], values[i:i+1]))
		}
	}
	for i, id := range ids {
		if s.Chunks[id] = string(values[i]); i%10 == 9 {
			_, err := c.Delete(ctx, id)
			require.NoError(t, err)
			delete(s.Chunks, id)
		}
		name := fmt.Sprint("name ", i)
		named := namedValue{Value: value(i%5, -1)}
		if i%3 == 0 {
			named.Deadline = time.Date(2300, 1, 1, 0, 0, i, 0, time.UTC).UnixMilli()
		}
		s.Names[name] = named
		require.NoError(t, c.Names().SetAll(ctx, core.Entry{Name: []byte(name), Value: []byte(named.Value), Deadline: core.DeadlineAt(named.Deadline)}))
	}
	n.ask(t, 0, "migrate", "--range", core.Range{First: ids[300], Last: ids[350]}.String(), "--to", n.address)
}

// finish makes the last writes, among them a name that expires once the node has ended.
func (s dataSet) finish(t *testing.T, n node) {
	t.Helper()
	c, ctx, ids := n.dial(t), t.Context(), slices.Sorted(maps.Keys(s.Chunks))
	s.Names["chained"], s.Chunks[ids[1]] = namedValue{Value: strings.Repeat("long ", 30_000)}, "last"
	delete(s.Names, "name 7")
	delete(s.Chunks, ids[2])
	errSet := c.Names().SetAll(ctx, core.Entry{Name: []byte("chained"), Value: []byte(s.Names["chained"].Value)},
		core.Entry{Name: []byte("expired"), Deadline: time.Now().Add(time.Second)})
	_, errName := c.Names().Delete(ctx, []byte("name 7"))
	_, errChunk := c.Delete(ctx, ids[2])
	require.NoError(t, errors.Join(errSet, errName, errChunk, c.Put(ctx, ids[1:2], [][]byte{[]byte("last")})))
}
