package server

import (
	"context"
	"math"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

func (s *session) get(ctx context.Context, args [][]byte) error {
	return s.pipeline.Names().Visit(ctx, args, func(e core.Entry, found bool) error {
		return s.replyStored(e.Value, found)
	})
}

func (s *session) mget(ctx context.Context, names [][]byte) error {
	limit := s.reply.Len() + s.limits.replySize
	s.reply.Array(len(names))
	return s.pipeline.Names().Visit(ctx, names, func(e core.Entry, found bool) error {
		if len(names) > 1 && s.reply.Len()+len(e.Value) > limit {
			return s.tooLarge("ask for fewer names at a time")
		}
		return s.replyStored(e.Value, found)
	})
}

func (s *session) strlen(ctx context.Context, args [][]byte) error {
	return s.pipeline.Names().Stat(ctx, args, func(size int, _ time.Time, _ bool) error { return s.replyInt(size, nil) })
}

func (s *session) getRange(ctx context.Context, args [][]byte) error {
	first, err := parseInteger(args[1])
	if err != nil {
		return err
	}
	last, err := parseInteger(args[2])
	if err != nil {
		return err
	}
	return s.pipeline.Names().Visit(ctx, args[:1], func(e core.Entry, _ bool) error {
		return s.replyStored(substring(e.Value, first, last), true)
	})
}

// substring counts negative places from the end. As in Redis, one before the start stands for the start.
func substring(value []byte, first, last int64) []byte {
	if last < first && first < 0 {
		return nil
	}
	length := int64(len(value))
	if first < 0 {
		first = max(first+length, 0)
	}
	if last < 0 {
		last = max(last+length, 0)
	}
	if last = min(last, length-1); first > last {
		return nil
	}
	return value[first : last+1]
}

// set is SET name value [NX|XX] [GET] [EX n|PX n|EXAT n|PXAT n|KEEPTTL].
func (s *session) set(ctx context.Context, args [][]byte) error {
	options, err := parseSetOptions(args[2:])
	if err != nil {
		return err
	}
	return s.setWith(ctx, args[0], args[1], options)
}

func (s *session) setWith(ctx context.Context, name, value []byte, options core.SetOptions) error {
	if options.Previous {
		if err := s.awaitRoomForOldValue(ctx, name); err != nil {
			return err
		}
	}
	done, previous, err := s.pipeline.Names().Set(ctx, name, value, options)
	switch {
	case options.Previous:
		s.replyValue(previous, previous != nil)
	case done:
		s.reply.Status("OK")
	default:
		s.reply.Null(s.version)
	}
	return err
}

// parseSetOptions lets an option be repeated, and looks at the time only if the rest is right.
func parseSetOptions(args [][]byte) (options core.SetOptions, err error) {
	var (
		unit   timeUnit
		amount []byte
	)
	for ; len(args) > 0; args = args[1:] {
		switch named := unitNamed(args[0]); {
		case isKeyword(args[0], "nx") && options.If != core.IfPresent:
			options.If = core.IfMissing
		case isKeyword(args[0], "xx") && options.If != core.IfMissing:
			options.If = core.IfPresent
		case isKeyword(args[0], "get"):
			options.Previous = true
		case isKeyword(args[0], "keepttl") && unit == noUnit:
			options.KeepDeadline = true
		case named != noUnit && (unit == noUnit || unit == named) && !options.KeepDeadline && len(args) > 1:
			unit, amount, args = named, args[1], args[1:]
		default:
			return options, errSyntax
		}
	}
	if unit != noUnit {
		options.Deadline, err = unit.parsePositive(amount, "set")
	}
	return options, err
}

// setExpiring returns SETEX or PSETEX.
func setExpiring(name string, unit timeUnit) handler {
	return func(s *session, ctx context.Context, args [][]byte) error {
		deadline, err := unit.parsePositive(args[1], name)
		if err != nil {
			return err
		}
		return s.setWith(ctx, args[0], args[2], core.SetOptions{Deadline: deadline})
	}
}

func (s *session) setNX(ctx context.Context, args [][]byte) error {
	done, _, err := s.pipeline.Names().Set(ctx, args[0], args[1], core.SetOptions{If: core.IfMissing})
	return s.replyFlag(done, err)
}

func (s *session) getSet(ctx context.Context, args [][]byte) error {
	return s.setWith(ctx, args[0], args[1], core.SetOptions{Previous: true})
}

func (s *session) getDel(ctx context.Context, args [][]byte) error {
	if err := s.awaitRoomForOldValue(ctx, args[0]); err != nil {
		return err
	}
	value, err := s.pipeline.Names().Take(ctx, args[0])
	s.replyValue(value, value != nil)
	return err
}

func (s *session) mset(ctx context.Context, args [][]byte) error {
	entries := make([]core.Entry, len(args)/2)
	for i := range entries {
		entries[i] = core.Entry{Name: args[2*i], Value: args[2*i+1]}
	}
	return s.replyOK(s.pipeline.Names().SetAll(ctx, entries...))
}

func (s *session) appendTo(ctx context.Context, args [][]byte) error {
	return s.replyInt(s.pipeline.Names().Append(ctx, args[0], args[1]))
}

func (s *session) setRange(ctx context.Context, args [][]byte) error {
	offset, err := parseInteger(args[1])
	if err != nil {
		return err
	}
	if offset < 0 {
		return resp.ErrorReply("ERR offset is out of range")
	}
	return s.replyInt(s.pipeline.Names().Overwrite(ctx, args[0], offset, args[2]))
}

// increment returns INCR and INCRBY for the sign 1, and DECR and DECRBY for -1.
func increment(sign int64) handler {
	return func(s *session, ctx context.Context, args [][]byte) (err error) {
		delta := int64(1)
		if len(args) > 1 {
			if delta, err = parseInteger(args[1]); err != nil {
				return err
			}
		}
		if sign < 0 && delta == math.MinInt64 {
			return resp.ErrorReply("ERR decrement would overflow")
		}
		sum, err := s.pipeline.Names().Increment(ctx, args[0], sign*delta)
		s.reply.Int(sum)
		return err
	}
}
