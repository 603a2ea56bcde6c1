package transfer

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// textOf reads the value of a field that must be a string.
func (p *recordParser) textOf(field string) ([]byte, error) {
	if p.skipSpace(); p.at < len(p.line) && p.line[p.at] != '"' {
		found := p.line[p.at:]
		if end := bytes.IndexAny(found, ",}"); end > 0 {
			found = found[:end]
		}
		return nil, fmt.Errorf("its %s is %#.40q: %w", field, found, p.want("a string in double quotes"))
	}
	return p.text()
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
