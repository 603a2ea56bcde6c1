package selectortest_test

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/conformance/internal/flaw"
	"github.com/ramkeep/ramkeep/conformance/selectortest"
	"github.com/ramkeep/ramkeep/core"
)

type stats = core.SegmentStats

type selectorFunc func(time.Time, []stats) int

func (f selectorFunc) Select(now time.Time, candidates []stats) int { return f(now, candidates) }

// best has the usual flaw: it finds nothing if no score is above 0.
func best(candidates []stats, score func(stats) float64) int {
	index, highest := -1, 0.0
	for i, candidate := range candidates {
		if s := score(candidate); s > highest {
			index, highest = i, s
		}
	}
	return index
}

func TestFlawedSelectorFails(t *testing.T) {
	var kept []stats
	for name, c := range map[string]struct {
		report   flaw.Report
		selector selectorFunc
	}{
		"IndexOutOfRange": {
			flaw.Report{Check: "OneOfTheCandidates", Says: "Select returned 1 for 1 candidates"},
			func(time.Time, []stats) int { return 1 },
		},
		"NeedsSomethingDead": {
			flaw.Report{Check: "Extreme", Says: `Select returned -1 for 1 candidates \(nothing is dead\)`},
			func(_ time.Time, all []stats) int { return best(all, func(s stats) float64 { return float64(s.Dead) }) },
		},
		"TrustsTheClock": {
			flaw.Report{Check: "Extreme", Says: "the clock was set back"},
			func(now time.Time, all []stats) int {
				return best(all, func(s stats) float64 { return 1 + now.Sub(s.Created).Seconds() })
			},
		},
		"DividesByTheLiveBytes": {
			flaw.Report{Check: "Extreme", Says: "a call panicked: runtime error: integer divide by zero"},
			func(_ time.Time, all []stats) int {
				return best(all, func(s stats) float64 { return float64(s.Used / (s.Used - s.Dead)) })
			},
		},
		"SortsTheCandidates": {
			flaw.Report{Check: "DoesNotChange", Says: "Select changed the candidates"},
			func(_ time.Time, all []stats) int {
				slices.SortFunc(all, func(a, b stats) int { return cmp.Compare(b.Dead, a.Dead) })
				return 0
			},
		},
		"ChangesTheAges": {
			flaw.Report{Check: "DoesNotChange", Says: "Select changed the candidates"},
			func(now time.Time, all []stats) int { all[0].Ages[0].Written = now; return 0 },
		},
		"KeepsTheCandidates": {
			flaw.Report{Check: "DoesNotKeep", Says: "keeps the candidates"},
			func(_ time.Time, all []stats) int { kept = all; return 0 },
		},
		"KeepsAShallowCopy": {
			flaw.Report{Check: "DoesNotKeep", Says: "keeps a candidate's Ages"},
			func(_ time.Time, all []stats) int { kept = append(kept[:0], all...); return 0 },
		},
		"ReadsTheClock": {
			flaw.Report{Check: "ReadsNoClock", Says: "the picks depend on the system's clock"},
			func(_ time.Time, all []stats) int {
				return max(0, best(all, func(s stats) float64 { return float64(s.Dead) * time.Since(s.Created).Seconds() }))
			},
		},
		"Hangs": {
			flaw.Report{Hangs: true, Says: "has not returned after"},
			func(time.Time, []stats) int { select {} },
		},
		"HasNoSeedWhichIsAllowed": {
			flaw.Report{Passes: true, Says: "not checked: two new selectors pick differently"},
			func(_ time.Time, all []stats) int { return rand.IntN(len(all)) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			flaw.Expect(t, c.report, func() {
				selectortest.Run(t, func(*testing.T) core.SegmentSelector { return c.selector })
			})
		})
	}
}
