package client

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// Names is the named chunks: the keys that Redis clients see. They have no chunk IDs.
//
// In a write of several names, those of one master change at one instant. Names with one hash
// tag always have one master: see [core.Slot].
//
// A deadline counts in whole milliseconds, by the clock of the name's master. Once it has passed,
// the name is missing. The zero time stands for none.
type Names struct{ client *Client }

// Names returns the cluster's named chunks.
func (c *Client) Names() Names { return Names{c} }

// Get returns a name's value. It is nil only if the name is missing.
func (n Names) Get(ctx context.Context, name []byte) (value []byte, err error) {
	err = n.call(ctx, request{name: "GET", decode: readValue(&value)}, name)
	return value, err
}

// GetAll is Get for several names. It asks the masters side by side, so the values need not be
// of one instant.
func (n Names) GetAll(ctx context.Context, names ...[]byte) ([][]byte, error) {
	if err := namesFit(names, nil); err != nil {
		return nil, err
	}
	return n.client.gather(ctx, lookup{ids: slotsOf(names), names: names})
}

// Set gives a name a value, and reports whether the condition held. If it is asked for, previous is
// the old value either way, or nil if there was none.
func (n Names) Set(ctx context.Context, name, value []byte, options core.SetOptions) (done bool, previous []byte, err error) {
	args, condition := [][]byte{value}, options.If&(core.IfMissing|core.IfPresent)
	if condition == core.IfMissing|core.IfPresent { // It never holds, and the protocol cannot say it.
		if options.Previous {
			previous, err = n.Get(ctx, name)
		}
		return false, previous, err
	}
	if args = appendCondition(args, condition); options.KeepDeadline {
		args = append(args, []byte("KEEPTTL"))
	} else if !options.Deadline.IsZero() {
		args = append(args, []byte("PXAT"), decimal(core.DeadlineMillis(options.Deadline)))
	}
	r := request{name: "SET", writes: true, decode: func(r *resp.ReplyReader) (err error) {
		done, err = r.StatusOrNull("OK")
		return err
	}}
	if options.Previous {
		args, r.decode = append(args, []byte("GET")), readValue(&previous)
	}
	if err := n.call(ctx, r, name, args...); err != nil {
		return false, nil, err
	}
	if options.Previous {
		done = condition == 0 || (condition == core.IfPresent) == (previous != nil)
	}
	return done, previous, nil
}

// SetAll gives names their values and deadlines.
func (n Names) SetAll(ctx context.Context, entries ...core.Entry) error {
	names, args := make([][]byte, len(entries)), make([][]byte, 0, 3*len(entries))
	for i, e := range entries {
		names[i], args = e.Name, append(args, e.Name, e.Value, decimal(core.DeadlineMillis(e.Deadline)))
	}
	return n.callAll(ctx, request{name: "NAME.RESTORE", writes: true, decode: readOK}, names, args)
}

// Delete removes those of the names that exist, and returns their number.
func (n Names) Delete(ctx context.Context, names ...[]byte) (int, error) {
	var deleted int64
	err := n.callAll(ctx, request{name: "DEL", writes: true, decode: readInt(&deleted)}, names, names)
	return int(deleted), err
}

// Take removes a name, and returns its value, or nil if it was missing.
func (n Names) Take(ctx context.Context, name []byte) (value []byte, err error) {
	err = n.call(ctx, request{name: "GETDEL", writes: true, decode: readValue(&value)}, name)
	return value, err
}

// Increment adds to a value that is a decimal integer, and returns the sum. A missing name counts
// as 0. It may fail with [core.ErrNotInteger] or [core.ErrOverflow].
func (n Names) Increment(ctx context.Context, name []byte, delta int64) (sum int64, err error) {
	err = n.call(ctx, request{name: "INCRBY", writes: true, decode: readInt(&sum)}, name, decimal(delta))
	return sum, err
}

// Append adds to the end of a value, which may be missing, and returns the new length.
func (n Names) Append(ctx context.Context, name, suffix []byte) (int, error) {
	var length int64
	err := n.call(ctx, request{name: "APPEND", writes: true, decode: readInt(&length)}, name, suffix)
	return int(length), err
}

// Overwrite puts bytes into a value at an offset, and returns the new length. A value that is missing
// or too short is first filled up with zeros, unless there are no bytes.
func (n Names) Overwrite(ctx context.Context, name []byte, offset int64, data []byte) (int, error) {
	if offset < 0 {
		return 0, fmt.Errorf("the offset %d is negative", offset)
	}
	var length int64
	err := n.call(ctx, request{name: "SETRANGE", writes: true, decode: readInt(&length)}, name, decimal(offset), data)
	return int(length), err
}

// Scan returns about count names, or fewer, and the cursor from which to go on. A scan starts from 0,
// and has ended when next is 0. It returns each name that exists all the while, once or more.
func (n Names) Scan(ctx context.Context, cursor uint64, count int) (found [][]byte, next uint64, err error) {
	if count < 1 {
		return nil, 0, fmt.Errorf("cannot scan %d names: the count must be at least 1", count)
	}
	err = n.client.call(ctx, nil, request{
		name: "SCAN", args: 3,
		encode: func(w *resp.Writer) {
			w.BulkUint(cursor)
			w.BulkString("COUNT")
			w.BulkUint(uint64(count))
		},
		decode: func(r *resp.ReplyReader) (err error) {
			if next, err = readCursor(r); err != nil {
				return err
			}
			length, err := r.Array()
			found = make([][]byte, length)
			for i := 0; i < length && err == nil; i++ {
				err = readValue(&found[i])(r)
			}
			return err
		},
	})
	if err != nil {
		return nil, 0, err
	}
	return found, next, nil
}

// Count returns the number of names. It takes one partition after another, and counts names that
// have expired a moment ago.
func (n Names) Count(ctx context.Context) (all int64, err error) {
	err = n.client.call(ctx, nil, request{name: "DBSIZE", decode: readInt(&all)})
	return all, err
}

// Clear deletes all names, step by step. Those that are set meanwhile may stay.
func (n Names) Clear(ctx context.Context) error {
	return n.client.call(ctx, nil, request{name: "FLUSHALL", writes: true, decode: readOK})
}

// call makes a request whose first argument is its only name.
func (n Names) call(ctx context.Context, r request, name []byte, rest ...[]byte) error {
	args := append([][]byte{name}, rest...)
	return n.callAll(ctx, r, args[:1], args)
}

// callAll makes a request with some arguments, among which are the names, unless there are none.
func (n Names) callAll(ctx context.Context, r request, names, args [][]byte) error {
	if err := namesFit(names, args); err != nil || len(names) == 0 {
		return err
	}
	r.named, r.args, r.encode = true, len(args), func(w *resp.Writer) {
		for _, arg := range args {
			w.Bulk(arg)
		}
	}
	return n.client.call(ctx, slotsOf(names), r)
}

// namesFit is [fits] for the arguments of a call on names.
func namesFit(names, args [][]byte) error {
	if i := slices.IndexFunc(names, func(name []byte) bool { return len(name) > core.MaxNameSize }); i >= 0 {
		return fmt.Errorf("name %d is %w: it has %d bytes, and the limit is %d", i+1, core.ErrTooLarge, len(names[i]), core.MaxNameSize)
	}
	if slices.ContainsFunc(args, func(arg []byte) bool { return len(arg) > core.MaxValueSize }) {
		return core.ErrValueTooLarge
	}
	if fits(nil, args) != nil {
		return fmt.Errorf("the call is %w: give fewer names, and at most 1 GiB", core.ErrTooLarge)
	}
	return nil
}

func decimal(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

func readInt(n *int64) func(*resp.ReplyReader) error {
	return func(r *resp.ReplyReader) (err error) {
		*n, err = r.Int()
		return err
	}
}

func readValue(value *[]byte) func(*resp.ReplyReader) error {
	return func(r *resp.ReplyReader) error {
		borrowed, _, err := r.Bulk()
		*value = slices.Clone(borrowed)
		return err
	}
}
