package server

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

const (
	defaultScanCount = 10 // as in Redis
	// maxScanCount bounds how long a scan keeps writers waiting.
	maxScanCount = 1 << 16
	// keysPage is how many names KEYS looks at in one step.
	keysPage = 4 << 10
	// framing is about what a reply takes for a name beyond its bytes.
	framing = len("$10\r\n\r\n")

	errCursor = resp.ErrorReply("ERR invalid cursor")
)

func parseCount(arg []byte) (int, error) {
	count, err := parseInteger(arg)
	if err == nil && count < 1 {
		return 0, errSyntax
	}
	return int(min(count, maxScanCount)), err
}

// parseScanCount reads the options of a scan that has only COUNT.
func parseScanCount(options [][]byte) (count int, err error) {
	for count = defaultScanCount; len(options) > 0 && err == nil; options = options[2:] {
		if len(options) < 2 || !isKeyword(options[0], "count") {
			return 0, errSyntax
		}
		count, err = parseCount(options[1])
	}
	return count, err
}

// scan is SCAN cursor [MATCH pattern] [COUNT n] [TYPE type].
func (s *session) scan(ctx context.Context, args [][]byte) error {
	cursor, err := parseCursor(args[0])
	count, pattern, wantStrings := defaultScanCount, glob("*"), true
	for options := args[1:]; len(options) > 0 && err == nil; options = options[2:] {
		switch {
		case len(options) < 2:
			return errSyntax
		case isKeyword(options[0], "count"):
			count, err = parseCount(options[1])
		case isKeyword(options[0], "match"):
			pattern = options[1]
		case isKeyword(options[0], "type"):
			wantStrings = isKeyword(options[1], "string")
		default:
			return errSyntax
		}
	}
	if err != nil {
		return err
	}

	var (
		names [][]byte
		next  uint64
	)
	if wantStrings {
		if names, next, err = s.pipeline.Names().Scan(ctx, cursor, count); err != nil {
			return err
		}
	}
	if names = pattern.filter(names); len(names) > 1 && replySize(names) > s.limits.replySize {
		return s.tooLarge("use a lower COUNT")
	}
	if err := s.roomFor(replySize(names)); err != nil {
		return err
	}
	s.reply.Array(2)
	s.reply.BulkUint(next)
	s.replyNames(names)
	return nil
}

func (s *session) keys(ctx context.Context, args [][]byte) error {
	var names [][]byte
	for cursor, size := uint64(0), 0; ; {
		page, next, err := s.pipeline.Names().Scan(ctx, cursor, keysPage)
		if err != nil {
			return err
		}
		page = glob(args[0]).filter(page)
		if names, size = append(names, page...), size+replySize(page); len(names) > 1 && size > s.limits.replySize {
			return s.tooLarge("use SCAN")
		}
		// The names are held once as they are gathered, and once in the reply.
		if err := s.awaitValueRoom(ctx, 2*size); err != nil {
			return err
		}
		if cursor = next; cursor == 0 {
			break
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	// A scan may meet a name twice.
	slices.SortFunc(names, bytes.Compare)
	s.replyNames(slices.CompactFunc(names, bytes.Equal))
	return nil
}

func replySize(names [][]byte) (size int) {
	for _, name := range names {
		size += len(name) + framing
	}
	return size
}

func (s *session) replyNames(names [][]byte) {
	s.reply.Array(len(names))
	for _, name := range names {
		s.reply.Bulk(name)
	}
}

// nameDump is NAME.DUMP cursor [COUNT n].
func (s *session) nameDump(ctx context.Context, args [][]byte) error {
	cursor, err := parseCursor(args[0])
	if err != nil {
		return err
	}
	count, err := parseScanCount(args[1:])
	if err != nil {
		return err
	}
	names, next, err := s.pipeline.Names().Scan(ctx, cursor, count)
	if err != nil {
		return err
	}
	s.reply.Array(2)
	s.reply.BulkUint(next)
	start, values := s.reply.Len(), 0
	err = s.pipeline.Names().Visit(ctx, names, func(e core.Entry, found bool) error {
		if !found {
			return nil
		}
		if count > 1 && s.reply.Len()-start+len(e.Name)+len(e.Value) > s.limits.replySize {
			return s.tooLarge("use a lower COUNT")
		}
		if err := s.roomFor(len(e.Name) + len(e.Value) + 2*framing); err != nil {
			return err
		}
		s.reply.Bulk(e.Name)
		s.reply.Bulk(e.Value)
		if values += 3; e.Deadline.IsZero() {
			s.reply.Int(0)
		} else {
			s.reply.Int(e.Deadline.UnixMilli())
		}
		return nil
	})
	s.reply.ArrayAt(start, values)
	return err
}

// nameRestore is NAME.RESTORE name value deadline [name value deadline …].
func (s *session) nameRestore(ctx context.Context, args [][]byte) error {
	entries := make([]core.Entry, 0, len(args)/3)
	for triple := range slices.Chunk(args, 3) {
		e := core.Entry{Name: triple[0], Value: triple[1]}
		switch deadline, err := parseInteger(triple[2]); {
		case err != nil:
			return err
		case deadline < 0:
			return invalidExpiry("name.restore")
		case deadline > 0:
			e.Deadline = time.UnixMilli(deadline)
		}
		entries = append(entries, e)
	}
	return s.replyOK(s.pipeline.Names().SetAll(ctx, entries...))
}
