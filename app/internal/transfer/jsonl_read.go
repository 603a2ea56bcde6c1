package transfer

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/ramkeep/ramkeep/core"
)

// maxRecordSize lets the largest chunk have every byte escaped.
const maxRecordSize = int64(len(`\u0000`))*core.MaxChunkSize + 1<<10

// exportedRecord matches the start of a line that export wrote.
var exportedRecord = regexp.MustCompile(`^\s*\{\s*"id"\s*:\s*"[[:xdigit:]]{16}"\s*,\s*"value(_base64)?"\s*:`)

var strictBase64 = base64.StdEncoding.Strict()

// recordParser reads one line of the jsonl format: a flat object.
// encoding/json will not do, as it replaces invalid UTF-8 and lone surrogates,
// ignores the case of names and lets a repeated field win, all in silence.
type recordParser struct {
	line []byte
	at   int

	hasValue, hasDoubtful bool
	chunkID               core.ChunkID
	value                 []byte
}

// parseRecord returns the ID of a record, or 0 if it has none, and its value. It overwrites line.
func parseRecord(line []byte) (core.ChunkID, []byte, error) {
	if !utf8.Valid(line) {
		return 0, nil, errors.New(`it is not valid UTF-8: save the file as UTF-8, and put binary values in "value_base64"`)
	}
	p := recordParser{line: line}
	if !p.accept('{') {
		return 0, nil, errors.New(`it is not a JSON object such as {"value":"text"}: for plain text, use --format lines`)
	}
	for first := true; !p.accept('}'); first = false {
		if !first && !p.accept(',') {
			return 0, nil, p.want("',' or '}'")
		}
		if err := p.field(); err != nil {
			return 0, nil, err
		}
	}
	switch p.skipSpace(); {
	case p.at < len(line):
		return 0, nil, p.want("the end of the line")
	case !p.hasValue:
		return 0, nil, errors.New(`it has neither "value" nor "value_base64"`)
	case len(p.value) > core.MaxChunkSize:
		return 0, nil, fmt.Errorf("its value is longer than %d bytes, which no chunk can hold: split it", core.MaxChunkSize)
	}
	return p.chunkID, p.value, nil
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
	case "value":
		return p.plainValue()
	case "value_base64":
		return p.base64Value()
	case "doubtful":
		return p.doubtful()
	}
	return fmt.Errorf(`unknown field %.40q: want "id", "value", "value_base64" or "doubtful" (--format lines stores any JSON as it is)`, name)
}

func (p *recordParser) id() error {
	if p.chunkID != 0 {
		return errors.New(`it has more than one "id"`)
	}
	text, err := p.text()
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

func (p *recordParser) plainValue() (err error) {
	if p.hasValue {
		return errors.New(`it has more than one "value" or "value_base64"`)
	}
	p.hasValue = true
	p.value, err = p.text()
	return err
}

func (p *recordParser) base64Value() (err error) {
	if err := p.plainValue(); err != nil {
		return err
	}
	// The decoder reads each group of characters before it writes its bytes.
	n, err := strictBase64.Decode(p.value, p.value)
	if err != nil {
		return fmt.Errorf(`"value_base64" is not padded standard base64: %w`, err)
	}
	p.value = p.value[:n]
	return nil
}

// text reads a string, and unescapes it in place.
func (p *recordParser) text() ([]byte, error) {
	if !p.accept('"') {
		return nil, p.want("a string in double quotes")
	}
	text := p.line[p.at:p.at]
	for {
		rest := p.line[p.at:]
		plain := 0
		for plain < len(rest) && rest[plain] >= ' ' && rest[plain] != '"' && rest[plain] != '\\' {
			plain++
		}
		text = append(text, rest[:plain]...)
		p.at += plain
		switch {
		case plain == len(rest):
			return nil, p.want("a closing quote")
		case rest[plain] == '"':
			p.at++
			return text, nil
		case rest[plain] != '\\':
			return nil, p.want("an escape in place of the control character")
		}
		r, err := p.escape()
		if err != nil {
			return nil, err
		}
		text = utf8.AppendRune(text, r)
	}
}

func (p *recordParser) escape() (rune, error) {
	const letters, meanings = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	if p.at+1 < len(p.line) {
		if i := strings.IndexByte(letters, p.line[p.at+1]); i >= 0 {
			p.at += 2
			return rune(meanings[i]), nil
		}
	}
	first, ok := p.codeUnit()
	if !ok {
		return 0, p.want(`an escape such as \\, \n or \u00e9`)
	}
	if !utf16.IsSurrogate(first) {
		return first, nil
	}
	second, _ := p.codeUnit()
	if r := utf16.DecodeRune(first, second); r != utf8.RuneError {
		return r, nil
	}
	return 0, fmt.Errorf(`\u%04x is half of a surrogate pair, and no character: put binary values in "value_base64"`, first)
}

// codeUnit reads an escape of the form \uXXXX.
func (p *recordParser) codeUnit() (rune, bool) {
	digits, ok := bytes.CutPrefix(p.line[p.at:], []byte(`\u`))
	var unit [2]byte
	if !ok || len(digits) < 4 {
		return 0, false
	}
	if _, err := hex.Decode(unit[:], digits[:4]); err != nil {
		return 0, false
	}
	p.at += len(`\uXXXX`)
	return rune(unit[0])<<8 | rune(unit[1]), true
}

// accept reads c, if it comes next after white space.
func (p *recordParser) accept(c byte) bool {
	p.skipSpace()
	if p.at == len(p.line) || p.line[p.at] != c {
		return false
	}
	p.at++
	return true
}

func (p *recordParser) skipSpace() {
	for p.at < len(p.line) && (p.line[p.at] == ' ' || p.line[p.at] == '\t' || p.line[p.at] == '\r') {
		p.at++
	}
}

func (p *recordParser) want(what string) error {
	if p.at == len(p.line) {
		return fmt.Errorf("it ends where %s should be: each record must be whole and on one line", what)
	}
	return fmt.Errorf("want %s at byte %d", what, p.at+1)
}
