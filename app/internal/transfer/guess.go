package transfer

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"regexp"
)

// lookAhead is how much text may come before the last line that is read to guess the format.
const lookAhead = 2 << 10

// leadingSpace is what may come before a record. Files that were joined have a byte-order mark on a later line.
const leadingSpace = " \t\r\n\ufeff"

var (
	// openJSON matches text that has not yet shown whether it is records: blank lines, or the start of an array or
	// of an indented object.
	openJSON = regexp.MustCompile(`^[\s\x{feff}]*(\[\s*)?(\{[ \t]*\n\s*("[^\n]*,\s*)*)?$`)
	// chunkIDText matches the start of a JSON value that is a chunk's ID.
	chunkIDText = regexp.MustCompile(`^"[[:xdigit:]]{16}"`)
)

// guessFormat chooses by the first line that is not blank, and leaves all lines to be read again.
func guessFormat(lines *lineReader) (Format, error) {
	var text []byte
	for {
		line, ok := lines.peek()
		if !ok {
			break
		}
		if len(line) > lookAhead && isBlank(text) {
			text = line // It may be huge, so it is not copied.
			break
		}
		text = append(append(text, line...), '\n')
		if len(text) > lookAhead || !openJSON.Match(text) {
			break
		}
	}

	text, inArray := bytes.CutPrefix(bytes.TrimLeft(text, leadingSpace), []byte("["))
	switch text = bytes.TrimLeft(text, leadingSpace); {
	case !looksLikeRecord(text):
		return Lines, nil
	case inArray:
		return Detect, errors.New("the file is a JSON array of records, but jsonl has one record on each line: " +
			"run jq -c '.[]' FILE | ramkeep import -; " + takeAsLines)
	case bytes.IndexByte(bytes.TrimSpace(text), '\n') >= 0:
		return Detect, errors.New("the file's records are spread over several lines, but jsonl has one on each line: " +
			"run jq -c . FILE | ramkeep import -; " + takeAsLines)
	default:
		return JSONL, nil
	}
}

func isBlank(line []byte) bool { return len(bytes.TrimSpace(bytes.TrimLeft(line, leadingSpace))) == 0 }

// looksLikeRecord tells a jsonl record from other JSON, which is stored as lines. It takes a name or an ID, since
// other JSON often has a "value" too. A record with one flaw still counts, so that the parser reports the flaw. The
// order of the fields does not matter.
func looksLikeRecord(text []byte) bool {
	var hasValue, valueIsText, identified, unknownField bool
	for name, value := range fieldsOf(text) {
		isText := bytes.HasPrefix(value, []byte(`"`))
		switch name {
		case "value", "value_base64":
			hasValue, valueIsText = true, isText
		case "name", "name_base64":
			identified = identified || isText
		case "id":
			if !chunkIDText.Match(value[:min(len(value), 32)]) {
				return false // This is the ID of some other system.
			}
			identified = true
		case "deadline_ms", "doubtful":
		default:
			unknownField = true
		}
	}
	return identified && hasValue && (valueIsText || !unknownField)
}

// fieldsOf yields the name of each field of the JSON object that text starts with, and the text from the field's value
// on. It checks no syntax and copies no value, since the object may be cut off or huge.
func fieldsOf(text []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if !bytes.HasPrefix(text, []byte("{")) {
			return
		}
		var lastString []byte
		for at, depth := 1, 1; at < len(text) && depth > 0; at++ {
			switch text[at] {
			case '{', '[':
				depth++
			case '}', ']':
				depth--
			case '"':
				start := at
				for at++; at < len(text) && text[at] != '"'; at++ {
					if text[at] == '\\' {
						at++
					}
				}
				lastString = text[start:min(at+1, len(text))]
			case ':':
				if depth == 1 && !yield(fieldName(lastString), bytes.TrimLeft(text[at+1:], leadingSpace)) {
					return
				}
				lastString = nil
			}
		}
	}
}

// fieldName is empty for what is no JSON string.
func fieldName(quoted []byte) (name string) {
	if len(quoted) > lookAhead || json.Unmarshal(quoted, &name) != nil {
		return ""
	}
	return name
}
