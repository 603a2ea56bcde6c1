package transfer

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"unicode/utf8"
)

// headSize is how much of a file's start decides whether the file is text.
const headSize = 8 << 10

const (
	takeAsLines = "to store each of its lines as a chunk all the same, use --format lines"
	unpack      = "unpack it, and import the text files in it"
	writeAsText = "write its records out as lines or jsonl with the program that made it"
	copyKeys    = `load it into Redis, and write each key as a line such as {"name":"KEY","value":"VALUE"}`
)

// signature is how a kind of file begins.
type signature struct {
	offset int
	magic  string
	// kind and remedy are for the error message.
	kind, remedy string
}

func compressed(magic, program string) signature {
	return signature{0, magic, "compressed with " + program, "run " + program + " -dc FILE | ramkeep import -"}
}

var signatures = []signature{
	{0, "REDIS0", "a Redis dump (RDB)", copyKeys},
	{0, "VALKEY0", "a Valkey dump (RDB)", copyKeys},
	compressed("\x1f\x8b", "gzip"),
	compressed("\x28\xb5\x2f\xfd", "zstd"),
	compressed("\xfd7zXZ\x00", "xz"),
	compressed("BZh", "bzip2"),
	compressed("\x04\x22\x4d\x18", "lz4"),
	{0, "PK\x03\x04", "a zip archive, or a spreadsheet such as .xlsx", "unpack it, or save the sheet as text"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7z archive", unpack},
	{257, "ustar", "a tar archive", unpack},
	{0, "SQLite format 3\x00", "an SQLite database", writeAsText},
	{0, "PAR1", "a Parquet file", writeAsText},
	{0, "%PDF-", "a PDF document", writeAsText},
}

func (s signature) matches(head []byte) bool {
	return len(head) > s.offset && bytes.HasPrefix(head[s.offset:], []byte(s.magic))
}

// redisCommands matches the start of an append-only file, or of the input for "redis-cli --pipe".
var redisCommands = regexp.MustCompile(`^\*\d+\r\n\$\d+\r\n[A-Za-z]`)

// textGuard passes text on, and fails as soon as the head of the input shows that it is something else. It never
// waits for more input than its caller asks for, so the lines of a slow pipe are stored as they come.
type textGuard struct {
	in io.Reader
	// guessing is false if the file is said to be jsonl. Only a known kind of file is refused then, because the
	// parser can tell more exactly what else is wrong.
	guessing bool
	head     []byte
	err      error
}

func (g *textGuard) Read(p []byte) (int, error) {
	if g.err != nil {
		return 0, g.err
	}
	n, err := g.in.Read(p)
	if room := headSize - len(g.head); room > 0 && n > 0 {
		g.head = append(g.head, p[:min(n, room)]...)
		if g.err = g.judge(); g.err != nil {
			return 0, g.err
		}
	}
	return n, err
}

// judge lets text pass that only has invalid UTF-8, such as Latin-1, or only control characters, such as separators.
func (g *textGuard) judge() error {
	invalid, controls := hasInvalidUTF8(g.head), slices.ContainsFunc(g.head, isUnusualControl)
	known := slices.IndexFunc(signatures, func(s signature) bool { return s.matches(g.head) })
	var problem string
	switch {
	case known >= 0 && (invalid || controls): // A line of text may well begin with "PAR1".
		problem = fmt.Sprintf("the file is %s, which import does not read: %s",
			signatures[known].kind, signatures[known].remedy)
	case redisCommands.Match(g.head):
		problem = "the file holds commands in the Redis protocol, as an append-only file does: " +
			"send it to a node with redis-cli --pipe"
	case g.guessing && (invalid && controls || bytes.IndexByte(g.head, 0) >= 0):
		problem = `the file is binary data, not text: save text as UTF-8, and put binary values in the ` +
			`"value_base64" of jsonl records`
	case g.guessing && g.firstRecordAfterText() > 0:
		problem = fmt.Sprintf("it is not a jsonl record, but line %d is: remove the title, comment or code fence "+
			"before the records", g.firstRecordAfterText())
	default:
		return nil
	}
	if g.guessing {
		problem += "; " + takeAsLines
	}
	return errors.New(problem)
}

// firstRecordAfterText returns the number of the head's first line of JSON, if that is a record and other text
// comes before it. Otherwise it returns 0.
func (g *textGuard) firstRecordAfterText() int {
	number, afterText := 0, false
	for line := range bytes.Lines(g.head) {
		number++
		switch text := bytes.Trim(line, leadingSpace); {
		case len(text) == 0 || !utf8.FullRune(text):
		case text[0] == '{':
			ended := bytes.HasSuffix(line, []byte("\n")) || len(g.head) == headSize || json.Valid(text)
			if afterText && ended && looksLikeRecord(text) {
				return number
			}
			return 0
		case !afterText && openJSON.Match(text) || bytes.HasPrefix(text, []byte("[{")):
			return 0
		default:
			afterText = true
		}
	}
	return 0
}

// isUnusualControl leaves out the characters that terminals and printers use, from the bell to CR, and escape.
func isUnusualControl(c byte) bool {
	const escape = 0x1b
	return c < '\a' || c > '\r' && c < ' ' && c != escape
}

// hasInvalidUTF8 does not count a character that is cut off at the end.
func hasInvalidUTF8(head []byte) bool {
	for utf8.FullRune(head) {
		r, size := utf8.DecodeRune(head)
		if r == utf8.RuneError && size == 1 {
			return true
		}
		head = head[size:]
	}
	return false
}
