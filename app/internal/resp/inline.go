package resp

import "encoding/hex"

const errUnbalancedQuotes = ProtocolError("unbalanced quotes in request")

// splitInline appends the places of the words of line, which ends in a newline.
// It follows Redis: double quotes know backslash escapes, single quotes only \',
// and a closing quote must end its word. Words are unquoted in place.
func splitInline(spans []span, line []byte) ([]span, error) {
	for at := 0; at < len(line); at++ {
		if isSpace(line[at]) {
			continue
		}
		start := at
		for !isSpace(line[at]) && line[at] != '"' && line[at] != '\'' {
			at++
		}
		end := at
		if !isSpace(line[at]) {
			text, size := unquote(line[at:])
			if size == 0 || !isSpace(line[at+size]) {
				return spans, errUnbalancedQuotes
			}
			end += len(text)
			at += size
		}
		spans = append(spans, span{uint32(start), uint32(end)})
	}
	return spans, nil
}

// unquote overwrites the start of quoted with the text within its quotes. It
// returns that text and how many bytes it took, or 0 if the quote stays open.
func unquote(quoted []byte) (text []byte, size int) {
	quote := quoted[0]
	text = quoted[:0]
	for at := 1; at < len(quoted); at += size {
		c, rest := quoted[at], quoted[at+1:]
		size = 1
		switch {
		case c == quote:
			return text, at + 1
		case c != '\\' || len(rest) == 0:
		case quote == '"':
			c, size = unescape(rest)
		case rest[0] == quote:
			c, size = quote, 2
		}
		text = append(text, c)
	}
	return nil, 0
}

// unescape reads what follows a backslash. The size counts the backslash too.
func unescape(rest []byte) (c byte, size int) {
	switch c = rest[0]; c {
	case 'n':
		c = '\n'
	case 'r':
		c = '\r'
	case 't':
		c = '\t'
	case 'b':
		c = '\b'
	case 'a':
		c = '\a'
	case 'x':
		var decoded [1]byte
		if n, _ := hex.Decode(decoded[:], rest[1:min(len(rest), 3)]); n == 1 {
			return decoded[0], len(`\xff`)
		}
	}
	return c, 2
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }
