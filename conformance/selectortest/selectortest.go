// Package selectortest tests a [core.SegmentSelector] against its contract, the
// comment of that interface. It cannot see I/O, and does not judge how good the
// picks are: "ramkeep bench --updates" measures that.
//
// A subtest fails if it takes over 30 seconds, or the duration in the environment
// variable RAMKEEP_TEST_PATIENCE.
package selectortest

import (
	"reflect"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// Run runs a subtest for each promise of the contract. newSelector returns a new
// selector, with the same settings each time.
func Run(t *testing.T, newSelector func(t *testing.T) core.SegmentSelector) {
	t.Helper()
	s := suite.New(t)
	run := func(name string, check func(*suite.Check, core.SegmentSelector)) {
		s.Run(name, func(t *testing.T) func(*suite.Check) {
			selector := newSelector(t)
			return func(c *suite.Check) { check(c, selector) }
		})
	}
	run("PicksOneOfTheCandidates", func(c *suite.Check, selector core.SegmentSelector) { picks(c, selector, ordinary()) })
	run("PicksOneOfExtremeCandidates", func(c *suite.Check, selector core.SegmentSelector) { picks(c, selector, extreme()) })
	run("DoesNotChangeTheCandidates", doesNotChangeTheCandidates)
	run("DoesNotKeepTheCandidates", doesNotKeepTheCandidates)
	s.Run("ReadsNoClock", func(t *testing.T) func(*suite.Check) {
		triplets := [3]core.SegmentSelector{newSelector(t), newSelector(t), newSelector(t)}
		return func(c *suite.Check) { readsNoClock(t, c, triplets) }
	})
}

func pick(c *suite.Check, selector core.SegmentSelector, q question) int {
	index := selector.Select(q.now, q.candidates)
	if index < 0 || index >= len(q.candidates) {
		c.Failf("Select returned %d for %d candidates (%s): it must return the index of one, even if none is worth reorganizing",
			index, len(q.candidates), q.about)
	}
	return index
}

func picks(c *suite.Check, selector core.SegmentSelector, questions []question) (indexes []int) {
	for _, q := range questions {
		indexes = append(indexes, pick(c, selector, q))
	}
	return indexes
}

func doesNotChangeTheCandidates(c *suite.Check, selector core.SegmentSelector) {
	asked, original := slices.Concat(ordinary(), extreme()), slices.Concat(ordinary(), extreme())
	for i, q := range asked {
		pick(c, selector, q)
		for j, got := range q.candidates {
			if want := original[i].candidates[j]; !reflect.DeepEqual(got, want) {
				c.Failf("Select changed the candidates: sort or adjust a copy, of Ages too. Number %d was\n%+v\nand is now\n%+v", j, want, got)
			}
		}
	}
}

// doesNotKeepTheCandidates asks the garbage collector who still refers to them.
func doesNotKeepTheCandidates(c *suite.Check, selector core.SegmentSelector) {
	var (
		lists []weak.Pointer[core.SegmentStats]
		ages  []weak.Pointer[core.AgeBand]
	)
	c.Together(func() { // On a stack that is gone afterwards.
		for _, q := range ordinary() {
			pick(c, selector, q)
			lists = append(lists, weak.Make(&q.candidates[0]))
			for _, candidate := range q.candidates {
				ages = append(ages, weak.Make(&candidate.Ages[0]))
			}
		}
	})
	switch {
	case outlive(lists):
		c.Failf("the selector keeps the candidates after Select has returned, when the engine may change them: copy what it needs")
	case outlive(ages):
		c.Failf("the selector keeps a candidate's Ages after Select has returned, when the engine may change them: copy the slice too")
	}
	runtime.KeepAlive(selector)
}

// outlive reports whether any of the values survives several collections. It
// takes two to empty a [sync.Pool].
func outlive[T any](pointers []weak.Pointer[T]) bool {
	for range 5 {
		runtime.GC()
		if !slices.ContainsFunc(pointers, func(p weak.Pointer[T]) bool { return p.Value() != nil }) {
			return false
		}
		time.Sleep(time.Millisecond)
	}
	return true
}

// readsNoClock asks the same questions under the real clock and under a fake
// one, decades apart.
func readsNoClock(t *testing.T, c *suite.Check, selectors [3]core.SegmentSelector) {
	var fake [2][]int
	synctest.Test(t, func(*testing.T) {
		c.Aside(func() { fake = [2][]int{picks(c, selectors[0], ordinary()), picks(c, selectors[1], ordinary())} })
	})
	if !slices.Equal(fake[0], fake[1]) {
		c.Skipf("two new selectors pick differently under one clock, so its effect cannot be seen: give them the same seed")
	}
	if !slices.Equal(fake[0], picks(c, selectors[2], ordinary())) {
		c.Failf("the picks depend on the system's clock: measure ages from the argument now, not with time.Now or time.Since")
	}
}
