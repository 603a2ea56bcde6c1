package reorg

// Policy decides when a secondary log is reorganized, and how far. Its fields are
// utilizations. It does no I/O.
type Policy struct {
	Activation, Prompt float64
}

const (
	// urgentMargin is how far above the prompt threshold writers wait. What is
	// left of the budget is working room.
	urgentMargin = 0.04
	// hysteresis is how far below the activation threshold a pass may go, and
	// quota the most of the budget that it frees before other zones get a turn.
	// Both spread the cost of loading the zone's versions.
	hysteresis = 0.05
	quota      = 0.125
	// leastGarbage is never worth a pass of its own.
	leastGarbage = 64 << 10
)

// trigger is the reason for a pass. A higher one goes first.
type trigger int

const (
	none trigger = iota
	// mostlyDead and idle give space back, whatever the utilization.
	mostlyDead
	idle
	periodic
	// deviceFull gives back all the space that it can.
	deviceFull
	prompt
	// urgent is prompt with writers waiting.
	urgent
)

func (t trigger) returnsSpace() bool { return t == mostlyDead || t == idle || t == deviceFull }

// worthwhile reports whether dead bytes justify a pass that returns space.
func (t trigger) worthwhile(used, dead int64) bool {
	switch t {
	case mostlyDead:
		used /= 2
	case idle:
		used /= 4
	case deviceFull:
		used = 0
	default:
		used /= 32
	}
	return dead >= max(used, leastGarbage)
}

// spares reports whether a pass leaves a segment alone, as too costly for its gain.
func (t trigger) spares(used, dead int64) bool {
	if t == deviceFull {
		return dead < used/64
	}
	return t.returnsSpace() && dead < used/16
}

// observation is what is known of a zone without I/O.
type observation struct {
	demand, used, budget int64
	// suspected is a rough upper bound on the dead bytes.
	suspected int64
	idle      bool
	// deviceFull is set if the device is, and the zone may have space to give.
	deviceFull bool
	// sparse says that most of the log is free slots, and it has not been shrunk.
	sparse bool
}

func (o observation) utilization() float64 { return float64(o.demand) / float64(o.budget) }

func share(budget int64, utilization float64) int64 { return int64(utilization * float64(budget)) }

// prompts reports whether a zone must be reorganized at once.
func (p Policy) prompts(demand, budget int64) bool { return demand >= share(budget, p.Prompt) }

// blocks reports whether a write of some bytes must wait. If so, the zone
// prompts. A long write counts only in part, so that it gets its turn.
func (p Policy) blocks(demand, bytes, budget int64) bool {
	return demand+min(bytes, budget/32) >= share(budget, p.Prompt+urgentMargin)
}

func (p Policy) trigger(o observation) trigger {
	switch {
	case p.blocks(o.demand, o.budget, o.budget):
		return urgent
	case p.prompts(o.demand, o.budget):
		return prompt
	case o.deviceFull:
		return deviceFull
	case o.idle && (o.sparse || idle.worthwhile(o.used, o.suspected)):
		return idle
	case o.utilization() >= p.Activation && periodic.worthwhile(o.used, o.suspected):
		return periodic
	case mostlyDead.worthwhile(o.used, o.suspected):
		return mostlyDead
	default:
		return none
	}
}

// goal returns how many bytes a pass should free, given its estimate of the dead.
func (p Policy) goal(t trigger, demand, used, dead, budget int64) int64 {
	if !t.returnsSpace() {
		// The last of the dead bytes cost the most.
		return min(demand-share(budget, p.Activation-hysteresis), share(budget, quota), dead/4*3)
	}
	if !t.worthwhile(used, dead) {
		return 0
	}
	return used
}
