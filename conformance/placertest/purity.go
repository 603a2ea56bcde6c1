package placertest

import (
	"runtime"
	"slices"
	"weak"

	"github.com/ramkeep/ramkeep/core"
)

// expect fails unless a Placement gives the wanted answers to all questions of a
// scenario. why completes the sentence "X returned A, but B".
func (p *placers) expect(placement core.Placement, s *scenario, want [][]core.NodeID, why string) {
	for i, q := range s.questions() {
		p.expectOne(placement, s, q, want[i], why)
	}
}

func (p *placers) expectOne(placement core.Placement, s *scenario, q question, want []core.NodeID, why string) {
	if got := q.ask(placement); !slices.Equal(got, want) {
		p.Failf("%v returned %s, but %s %s\n%v", q, q.show(got), q.show(want), why, s)
	}
}

// twinsAnswers returns, by scenario, the answers of a placer that is treated well.
func (p *placers) twinsAnswers() [][][]core.NodeID {
	answers := make([][][]core.NodeID, len(p.scenarios))
	for i, s := range p.scenarios {
		answers[i] = askAll(p.plan(p.twin, s), s.questions())
	}
	return answers
}

// repeatable returns the subject's answers for a check that disturbs it and asks
// again. If they differ even undisturbed, that check would blame the wrong thing.
func (p *placers) repeatable(s *scenario) [][]core.NodeID {
	placement, questions := p.plan(p.subject, s), s.questions()
	answers := askAll(placement, questions)
	for _, again := range []core.Placement{placement, p.plan(p.subject, s)} {
		if !slices.EqualFunc(answers, askAll(again, questions), slices.Equal) {
			p.Skipf("it takes a placer that answers a repeated question the same")
		}
	}
	return answers
}

func sameSettingsGiveTheSameAnswers(p *placers) {
	want := p.twinsAnswers()
	for i, s := range p.scenarios {
		p.expect(p.plan(p.subject, s), s, want[i], "on another placer with the same settings: "+
			"it must be deterministic, with no clock, unseeded generator or order of a map in its choices")
	}
}

func answersDoNotDependOnEarlierQuestions(p *placers) {
	want := p.twinsAnswers()
	for i, s := range slices.Backward(p.scenarios) {
		placement := p.plan(p.subject, s)
		for j, q := range slices.Backward(s.questions()) {
			for range 2 {
				p.expectOne(placement, s, q, want[i][j], "on a placer that was asked in another order: "+
					"an answer must follow from the settings and arguments alone, not from a counter or a running generator")
			}
		}
	}
}

func laterPlansChangeNothing(p *placers) {
	for i, s := range p.scenarios {
		want := p.repeatable(s)
		placement := p.plan(p.subject, s)
		p.plan(p.subject, p.scenarios[(i+len(p.scenarios)/2)%len(p.scenarios)])
		p.expect(placement, s, want, "before Plan was called for another membership: each Placement needs state of its own")
	}
}

func placedSliceBelongsToTheCaller(p *placers) {
	for _, s := range p.scenarios {
		want := p.repeatable(s)
		placement := p.plan(p.subject, s)
		held := make([][]core.NodeID, len(s.places))
		for i, q := range s.places {
			held[i] = placement.Place(q.zone, q.owner)
		}
		for i, q := range s.places {
			if !slices.Equal(held[i], want[i]) {
				p.Failf("%v returned %v, which later calls changed to %v: it must return a new slice\n%v", q, want[i], held[i], s)
			}
		}
		for _, backups := range held {
			clear(backups[:cap(backups)])
		}
		p.expect(placement, s, want, "before the caller wrote to the slices that Place had returned: it must return a new slice")
	}
}

func argumentsAreNotChanged(p *placers) {
	for _, s := range p.scenarios {
		members := clone(s.members)
		placement := p.planWith(p.subject, s, members)
		askAll(placement, s.places)
		for _, q := range s.replaces {
			// The spare element shows an append.
			whole := append(slices.Clone(q.backups), outsider+1)
			before := slices.Clone(whole)
			placement.Replace(q.zone, q.owner, whole[:len(q.backups)], q.failed)
			if !slices.Equal(whole, before) {
				p.Failf("%v changed the array of its backups from %v to %v: copy it before sorting or appending\n%v", q, before, whole, s)
			}
		}
		if !slices.Equal(members.Founders, s.members.Founders) || !slices.Equal(members.Events, s.members.Events) {
			p.Failf("the placer changed the Membership that Plan was given: copy it before sorting or shuffling\n%v", s)
		}
	}
}

func membershipIsNotKept(p *placers) {
	for _, s := range p.scenarios {
		want := p.repeatable(s)
		members := clone(s.members)
		placement := p.planWith(p.subject, s, members)
		clear(members.Founders)
		clear(members.Events)
		p.expect(placement, s, want, "before the caller reused the Membership's slices: Plan must not keep them")
	}
}

// backupsAreNotKept asks the garbage collector who still refers to them.
func backupsAreNotKept(p *placers) {
	var placements []core.Placement
	var given []weak.Pointer[core.NodeID]
	p.Together(func() { // On a stack that is gone afterwards.
		for _, s := range p.scenarios {
			placement, q := p.plan(p.subject, s), s.replaces[0]
			// Smaller arrays share their allocation, and so may live longer.
			array := make([]core.NodeID, 32)
			placement.Replace(q.zone, q.owner, append(array[:0], q.backups...), q.failed)
			placements, given = append(placements, placement), append(given, weak.Make(&array[0]))
		}
	})
	defer runtime.KeepAlive(placements)
	for range 5 { // It takes two collections to empty a sync.Pool.
		runtime.GC()
		if !slices.ContainsFunc(given, func(w weak.Pointer[core.NodeID]) bool { return w.Value() != nil }) {
			return
		}
	}
	p.Failf("Replace keeps its backups after it has returned, when the caller may change them: copy what it needs")
}

func safeForConcurrentUse(p *placers) {
	const why = "when it was called alone: a placer and its Placements must be safe for concurrent use"
	for i := 0; i+1 < len(p.scenarios); i += 2 {
		s, other := p.scenarios[i], p.scenarios[i+1]
		want, otherWant := p.repeatable(s), p.repeatable(other)
		shared := p.plan(p.subject, s)
		p.Together(
			func() { p.expect(shared, s, want, why) },
			func() { p.expect(shared, s, want, why) },
			func() { p.expect(p.plan(p.subject, s), s, want, why) },
			func() { p.expect(p.plan(p.subject, other), other, otherWant, why) },
		)
	}
}
