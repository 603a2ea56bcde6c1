package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/ramkeep/ramkeep/app/internal/textfile"
)

// maxFileSize is far above any real config, and stops a data file or an
// endless device that was given by mistake.
const maxFileSize = 1 << 20

// layer is the parsed form of a file or of an override.
type layer struct {
	name   string
	values map[string]any // as go-toml decodes them
	lines  map[string]int // by dotted key; only for a file
	// bareText has an override's value as it was typed, if not in quotes. A key
	// that takes text gets this, so that a directory can be called 2024.
	bareText map[string]string
	// emptyFile is true for a regular file without any text, as a failed copy or template leaves one.
	emptyFile bool
}

// origin says where the layer sets key.
func (l *layer) origin(key string) string {
	if line, ok := l.lines[key]; ok {
		return l.atLine(line)
	}
	return l.name
}

func (l *layer) atLine(line int) string { return fmt.Sprintf("%s, line %d", l.name, line) }

func fileLayer(path string) (*layer, error) {
	if err := CheckPath(path); err != nil {
		return nil, &Error{Origin: path, Err: err}
	}
	text, err := readText(path)
	if err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err // the origin has the path already
		}
		return nil, &Error{Origin: path, Err: fmt.Errorf("cannot read the config: %w", err)}
	}
	info, err := os.Stat(path)
	l := &layer{name: path, emptyFile: err == nil && info.Mode().IsRegular() && len(bytes.TrimSpace(text)) == 0}
	if err := toml.Unmarshal(text, &l.values); err != nil {
		return nil, l.syntaxError(text, err)
	}
	l.lines = keyLines(text)
	return l, nil
}

func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // only read
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), maxFileSize+1))
	if len(text) > maxFileSize {
		return nil, fmt.Errorf("it is larger than %v; is this the right file?", Size(maxFileSize))
	}
	return text, err
}

// unquotedValue matches lines such as `zone_size = 256MiB`.
var unquotedValue = regexp.MustCompile(`^[\w.\s-]+=\s*[^\s"'\[{#]`)

// lookalike matches text that starts with a typographic space, quote or dash, or with an invisible character.
var lookalike = regexp.MustCompile(`^[\x{a0}\x{ad}\x{2000}-\x{201f}\x{202f}\x{2212}\x{3000}\x{feff}]`)

func (l *layer) syntaxError(text []byte, err error) error {
	decodeErr, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return &Error{Origin: l.name, Err: err}
	}
	number, column := decodeErr.Position()
	whole := string(bytes.Split(text, []byte("\n"))[number-1])
	line, culprit := strings.TrimSpace(whole), whole[min(max(column-1, 0), len(whole)):]
	problem := fmt.Sprintf("invalid TOML in %s: %s", quote(line), shorten(strings.TrimPrefix(err.Error(), "toml: ")))
	switch {
	case !utf8.ValidString(line):
		problem += "; save the file as UTF-8"
	case strings.Contains(line, "\r"):
		problem = "a line ends in CR alone; save the file with LF or CRLF line ends"
	case strings.HasPrefix(line, "```"):
		problem += "; remove the code fence that was copied with the text"
	case lookalike.MatchString(culprit):
		problem = fmt.Sprintf("invalid TOML in %s: it has %U where a plain space, quote or minus sign belongs, "+
			"as text from a web page or a word processor does; type the line again", quote(line), []rune(culprit)[0])
	case unquotedValue.MatchString(line) && toml.Unmarshal([]byte(line), new(map[string]any)) != nil:
		problem += `; text, sizes and durations go in "quotes"`
	}
	return &Error{Origin: l.atLine(number), Err: errors.New(problem)}
}

// keyLines finds the line on which a valid document first names each key and
// table. The decoder of go-toml gives positions only for its own errors.
func keyLines(text []byte) map[string]int {
	lines := map[string]int{}
	line, offset := 1, uint32(0)

	var record func(table string, node *unstable.Node) string
	record = func(table string, node *unstable.Node) string {
		key := table
		for parts := node.Key(); parts.Next(); {
			part := parts.Node()
			line += bytes.Count(text[offset:part.Raw.Offset], []byte("\n"))
			offset = part.Raw.Offset
			if key = join(key, string(part.Data)); lines[key] == 0 {
				lines[key] = line
			}
			if len(key) > maxKeyLength {
				return key
			}
		}
		if node.Kind == unstable.KeyValue && node.Value().Kind == unstable.InlineTable {
			for children := node.Value().Children(); children.Next(); {
				record(key, children.Node())
			}
		}
		return key
	}

	var parser unstable.Parser
	parser.Reset(text)
	for table := ""; parser.NextExpression(); {
		if node := parser.Expression(); node.Kind == unstable.KeyValue {
			record(table, node)
		} else {
			table = record("", node)
		}
	}
	return lines
}

// maxKeyLength is above the length of any known key. Without it, recording
// every prefix of one endless dotted key would take quadratic memory.
const maxKeyLength = 256

func overrideLayer(override Override) (*layer, error) {
	l := &layer{name: HidePassword(override.Origin)}
	key := strings.TrimSpace(override.Key)
	text := strings.TrimSpace(override.Value)
	quoted := strings.HasPrefix(text, `"`) || strings.HasPrefix(text, "'")
	if !quoted {
		l.bareText = map[string]string{key: override.Value}
	}

	var document map[string]any
	var value any = override.Value
	if err := toml.Unmarshal([]byte("value = "+text), &document); err == nil && len(document) == 1 {
		value = document["value"]
	} else if quoted {
		return nil, &Error{Origin: l.name, Err: errors.New("the value starts with a quote, but is not one TOML string")}
	}

	names := strings.Split(key, ".")
	for _, name := range slices.Backward(names) {
		l.values = map[string]any{name: value}
		value = l.values
	}
	return l, nil
}
