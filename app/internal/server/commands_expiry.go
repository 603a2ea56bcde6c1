package server

import (
	"bytes"
	"context"
	"math"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// timeUnit is a way to write a deadline as a number.
type timeUnit int

const (
	noUnit timeUnit = iota
	seconds
	milliseconds
	unixSeconds
	unixMilliseconds
)

// unitNamed returns the unit of one of SET's options.
func unitNamed(option []byte) timeUnit {
	switch {
	case isKeyword(option, "ex"):
		return seconds
	case isKeyword(option, "px"):
		return milliseconds
	case isKeyword(option, "exat"):
		return unixSeconds
	case isKeyword(option, "pxat"):
		return unixMilliseconds
	default:
		return noUnit
	}
}

// scale returns the unit's length in milliseconds.
func (u timeUnit) scale() int64 {
	if u == seconds || u == unixSeconds {
		return 1000
	}
	return 1
}

// origin returns the Unix millisecond from which the unit counts.
func (u timeUnit) origin() int64 {
	if u == seconds || u == milliseconds {
		return time.Now().UnixMilli()
	}
	return 0
}

// parse returns the deadline that an argument of a command stands for.
func (u timeUnit) parse(arg []byte, command string) (time.Time, error) {
	n, err := parseInteger(arg)
	if err != nil {
		return time.Time{}, err
	}
	scale, origin := u.scale(), u.origin()
	if n > (math.MaxInt64-origin)/scale || n < math.MinInt64/scale {
		return time.Time{}, invalidExpiry(command)
	}
	// One time in the past is as good as another, but the zero Time would mean none.
	return time.UnixMilli(max(origin+n*scale, 1)), nil
}

// parsePositive is parse for the commands that set a value.
func (u timeUnit) parsePositive(arg []byte, command string) (time.Time, error) {
	deadline, err := u.parse(arg, command)
	if err == nil && (arg[0] == '-' || arg[0] == '0') {
		return time.Time{}, invalidExpiry(command)
	}
	return deadline, err
}

// format is the inverse of parse, rounded to the nearest.
func (u timeUnit) format(deadline time.Time) int64 {
	left, scale := max(deadline.UnixMilli()-u.origin(), 0), u.scale()
	return left/scale + (left%scale+scale/2)/scale
}

func invalidExpiry(command string) error {
	return errorf("ERR invalid expire time in '%s' command", command)
}

// expire returns EXPIRE name time [NX|XX|GT|LT …], or one of its like.
func expire(name string, unit timeUnit) handler {
	return func(s *session, ctx context.Context, args [][]byte) error {
		condition, err := parseExpireOptions(args[2:])
		if err != nil {
			return err
		}
		deadline, err := unit.parse(args[1], name)
		if err != nil {
			return err
		}
		return s.replyFlag(s.pipeline.Names().Expire(ctx, args[0], deadline, condition))
	}
}

func parseExpireOptions(options [][]byte) (condition core.Condition, err error) {
	for _, option := range options {
		switch {
		case isKeyword(option, "nx"):
			condition |= core.IfMissing
		case isKeyword(option, "xx"):
			condition |= core.IfPresent
		case isKeyword(option, "gt"):
			condition |= core.IfLater
		case isKeyword(option, "lt"):
			condition |= core.IfSooner
		default:
			return 0, errorf("ERR Unsupported option %s", bytes.TrimRight(quotable(option), "\r\n"))
		}
	}
	switch {
	case condition&core.IfMissing != 0 && condition != core.IfMissing:
		return 0, resp.ErrorReply("ERR NX and XX, GT or LT options at the same time are not compatible")
	case condition&core.IfLater != 0 && condition&core.IfSooner != 0:
		return 0, resp.ErrorReply("ERR GT and LT options at the same time are not compatible")
	default:
		return condition, nil
	}
}

func (s *session) persist(ctx context.Context, args [][]byte) error {
	return s.replyFlag(s.pipeline.Names().Expire(ctx, args[0], time.Time{}, core.IfPresent))
}

// deadlineIn returns TTL, or one of its like.
func deadlineIn(unit timeUnit) handler {
	const missing, lasting = -2, -1
	return func(s *session, ctx context.Context, args [][]byte) error {
		return s.pipeline.Names().Stat(ctx, args, func(_ int, deadline time.Time, found bool) error {
			switch {
			case !found:
				s.reply.Int(missing)
			case deadline.IsZero():
				s.reply.Int(lasting)
			default:
				s.reply.Int(unit.format(deadline))
			}
			return nil
		})
	}
}
