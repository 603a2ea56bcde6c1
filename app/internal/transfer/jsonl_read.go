package transfer

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/ramkeep/ramkeep/core"
)

// maxRecordSize lets the largest chunk have every byte escaped.
const maxRecordSize = int64(len(`\u0000`))*core.MaxChunkSize + 1<<10

var strictBase64 = base64.StdEncoding.Strict()

// record is a line of the jsonl format.
type record struct {
	// chunkID is 0 if it has none.
	chunkID core.ChunkID
	// name is nil if it has none.
	name, value []byte
	// deadline is in Unix milliseconds, or 0.
	deadline int64
}

// recordParser reads one line of the jsonl format: a flat object.
// encoding/json will not do, as it replaces invalid UTF-8 and lone surrogates,
// ignores the case of names and lets a repeated field win, all in silence.
type recordParser struct {
	line []byte
	at   int

	record
	hasDeadline, hasDoubtful bool
}

// parseRecord overwrites line, into which the record then points.
func parseRecord(line []byte) (record, error) {
	if !utf8.Valid(line) {
		return record{}, errors.New(`it is not valid UTF-8: save the file as UTF-8, and put binary values in "value_base64"`)
	}
	p := recordParser{line: line, at: len(line) - len(bytes.TrimLeft(line, leadingSpace))}
	if !p.accept('{') {
		return record{}, errors.New(`it is not a JSON object such as {"value":"text"}: for plain text, use --format lines`)
	}
	for first := true; !p.accept('}'); first = false {
		if !first && !p.accept(',') {
			return record{}, p.want("',' or '}'")
		}
		if p.accept('}') {
			return record{}, errors.New("it has a comma after its last field, which JSON does not allow")
		}
		if err := p.field(); err != nil {
			return record{}, err
		}
	}
	if p.skipSpace(); p.at < len(line) {
		return record{}, p.want("the end of the line")
	}
	return p.record, p.check()
}

func (p *recordParser) check() error {
	switch {
	case p.value == nil:
		return errors.New(`it has neither "value" nor "value_base64"`)
	case len(p.value) > core.MaxChunkSize:
		return fmt.Errorf("its value is longer than %d bytes, which no chunk can hold: split it", core.MaxChunkSize)
	case p.name == nil && p.hasDeadline:
		return errors.New(`it has a "deadline_ms" but no "name": only names expire`)
	case p.name == nil:
		return nil
	case p.chunkID != 0:
		return errors.New(`it has both an "id" and a "name": a named chunk has no ID, so leave one out`)
	case len(p.name) > core.MaxNameSize:
		return fmt.Errorf("its name is longer than %d bytes", core.MaxNameSize)
	case len(p.value) > core.MaxValueSize:
		return fmt.Errorf("its value is longer than %d bytes, which no name can hold: split it", core.MaxValueSize)
	}
	return nil
}

func (p *recordParser) field() error {
	name, err := p.text()
	if err != nil {
		return err
	}
	if !p.accept(':') {
		return p.want("':'")
	}
	switch string(name) {
	case "id":
		return p.id()
	case "name", "name_base64":
		return p.bytesField(&p.name, "name", string(name) != "name")
	case "value", "value_base64":
		return p.bytesField(&p.value, "value", string(name) != "value")
	case "deadline_ms":
		return p.deadlineField()
	case "doubtful":
		return p.doubtful()
	}
	return fmt.Errorf(`unknown field %.40q: want "id", "name", "name_base64", "value", "value_base64", "deadline_ms" or "doubtful" `+
		`(--format lines stores any JSON as it is)`, name)
}

func (p *recordParser) id() error {
	if p.chunkID != 0 {
		return errors.New(`it has more than one "id"`)
	}
	text, err := p.textOf("id")
	if err != nil {
		return err
	}
	if err := p.chunkID.UnmarshalText(text); err != nil || p.chunkID.Creator() != 0 {
		return err
	}
	return fmt.Errorf(`no chunk can have the ID %v, as it starts with 0000: leave "id" out to get a new one`, p.chunkID)
}

// doubtful only checks the field: whoever imports a salvaged chunk has chosen to
// trust it.
func (p *recordParser) doubtful() error {
	if p.hasDoubtful {
		return errors.New(`it has more than one "doubtful"`)
	}
	p.hasDoubtful = true
	p.skipSpace()
	for _, word := range []string{"true", "false"} {
		if bytes.HasPrefix(p.line[p.at:], []byte(word)) {
			p.at += len(word)
			return nil
		}
	}
	return p.want("true or false")
}

// bytesField reads a field that is either text or base64. Even an empty one is not nil.
func (p *recordParser) bytesField(field *[]byte, name string, encoded bool) (err error) {
	if *field != nil {
		return fmt.Errorf(`it has more than one "%s" or "%[1]s_base64"`, name)
	}
	if *field, err = p.textOf(name); err != nil || !encoded {
		return err
	}
	// The decoder reads each group of characters before it writes its bytes.
	n, err := strictBase64.Decode(*field, *field)
	if err != nil {
		return fmt.Errorf(`"%s_base64" is not padded standard base64: %w`, name, err)
	}
	*field = (*field)[:n]
	return nil
}

func (p *recordParser) deadlineField() (err error) {
	if p.hasDeadline {
		return errors.New(`it has more than one "deadline_ms"`)
	}
	p.hasDeadline = true
	p.skipSpace()
	number := p.line[p.at:]
	if end := bytes.IndexAny(number, ",} \t\r"); end >= 0 {
		number = number[:end]
	}
	p.at += len(number)
	p.deadline, err = strconv.ParseInt(string(number), 10, 64)
	if err != nil || p.deadline < 0 || strconv.FormatInt(p.deadline, 10) != string(number) {
		return fmt.Errorf(`"deadline_ms" is %#.40q: want Unix milliseconds in plain digits, such as 1893456000000, or 0 for none`, number)
	}
	return nil
}
