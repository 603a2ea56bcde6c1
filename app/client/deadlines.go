package client

import (
	"context"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Deadline returns a name's deadline, and whether the name exists.
func (n Names) Deadline(ctx context.Context, name []byte) (deadline time.Time, found bool, err error) {
	const missing = -2
	var millis int64
	if err := n.call(ctx, request{name: "PEXPIRETIME", decode: readInt(&millis)}, name); err != nil {
		return time.Time{}, false, err
	}
	return core.DeadlineAt(max(millis, 0)), millis != missing, nil
}

// Expire replaces a name's deadline, and reports whether the name exists and the condition held.
func (n Names) Expire(ctx context.Context, name []byte, deadline time.Time, condition core.Condition) (bool, error) {
	// The protocol refuses the combinations that never hold, and those that say one thing twice.
	has := func(some core.Condition) bool { return condition&some != 0 }
	switch {
	case has(core.IfMissing) && has(core.IfPresent|core.IfLater), has(core.IfSooner) && (has(core.IfLater) || deadline.IsZero()):
		return false, nil
	case deadline.IsZero():
		return n.dropDeadline(ctx, name, !has(core.IfMissing), !has(core.IfPresent|core.IfLater))
	case has(core.IfMissing):
		condition = core.IfMissing
	}
	var done int64
	args := appendCondition([][]byte{decimal(core.DeadlineMillis(deadline))}, condition)
	err := n.call(ctx, request{name: "PEXPIREAT", writes: true, decode: readInt(&done)}, name, args...)
	return done == 1, err
}

// dropDeadline applies to a name with a deadline, to one without, or to both. PERSIST does not
// tell one without from a missing one, so that takes a read.
func (n Names) dropDeadline(ctx context.Context, name []byte, with, without bool) (bool, error) {
	for {
		if with {
			var done int64
			err := n.call(ctx, request{name: "PERSIST", writes: true, decode: readInt(&done)}, name)
			if err != nil || done == 1 || !without {
				return done == 1, err
			}
		}
		deadline, found, err := n.Deadline(ctx, name)
		if err != nil || deadline.IsZero() || !with {
			return found && deadline.IsZero(), err
		}
		// Another client has set a deadline in between.
	}
}

func appendCondition(args [][]byte, condition core.Condition) [][]byte {
	for _, option := range []struct {
		core.Condition
		word string
	}{{core.IfMissing, "NX"}, {core.IfPresent, "XX"}, {core.IfLater, "GT"}, {core.IfSooner, "LT"}} {
		if condition&option.Condition != 0 {
			args = append(args, []byte(option.word))
		}
	}
	return args
}
