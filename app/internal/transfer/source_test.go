package transfer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/app/internal/textfile"
)

// parsed is all that an import would send, and why it would stop.
type parsed struct {
	// values are those without an ID.
	values, restored []string
	format           Format
	end              string // empty at the end of the text
}

func parseAll(t *testing.T, text io.Reader, format Format) parsed {
	var (
		all parsed
		b   batch
	)
	for s := newSource(text, format); b.end == nil; {
		s.fill(&b)
		restores, creates := resp.NewReplyReader(bytes.NewReader(b.restores.Bytes())), resp.NewReplyReader(bytes.NewReader(b.values.Bytes()))
		require.Equal(t, b.chunks, len(b.ids)+b.creates)
		for _, want := range b.ids {
			id, idErr := restores.ID()
			value, _, err := restores.Bulk()
			require.NoError(t, errors.Join(idErr, err))
			require.Equal(t, want, id)
			all.restored = append(all.restored, string(value))
		}
		for range b.creates {
			value, _, err := creates.Bulk()
			require.NoError(t, err)
			all.values = append(all.values, string(value))
		}
	}
	if all.format = b.format; !errors.Is(b.end, io.EOF) {
		all.end = b.end.Error()
		require.Regexp(t, `^line \d+: `, all.end)
	}
	return all
}

func inUTF16(text string, order binary.AppendByteOrder) []byte {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return encoded
}

// guardRefuses reports whether some start of the file shows that it is not text to import.
func guardRefuses(file []byte, format Format) bool {
	guard := textGuard{in: iotest.OneByteReader(textfile.NewReader(bytes.NewReader(file))), guessing: format == Detect}
	_, _ = io.Copy(io.Discard, &guard) // The guard keeps its own error.
	return format != Lines && guard.err != nil
}

// FuzzImport takes a file all the way to the arguments of CHUNK.CREATE and CHUNK.RESTORE.
func FuzzImport(f *testing.F) {
	const records = `{"id":"0001000000000001","value":"é\n"}` + "\r\n\n" + `{"value_base64":"/wA=","doubtful":true}`
	for _, text := range []string{"", "\n", "one\r\n\ntwo 😀", "CR\ralone\r", records, records + "\n{}\n"} {
		f.Add([]byte(text))
		f.Add([]byte("\ufeff" + text))
		f.Add(inUTF16(text, binary.LittleEndian))
		f.Add(inUTF16(text, binary.BigEndian)[2:])
	}
	for _, text := range []string{"not \xff UTF-8\n", "\xff\xfea\x00\n\x00\x3d\xd8", "\xfe\xff\x00", "\xff\xfe\x00\x00", "\x00\x01\x02"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		text := string(file)
		plain := utf8.Valid(file) && !strings.Contains(text, "\x00") && !strings.HasPrefix(text, "\ufeff")
		for _, format := range []Format{Detect, Lines, JSONL} {
			got := parseAll(t, bytes.NewReader(file), format)
			slow := parseAll(t, iotest.OneByteReader(bytes.NewReader(file)), format)
			if guardRefuses(file, format) {
				// A slow pipe has delivered some lines by the time that it shows what it is.
				require.NotEmpty(t, slow.end)
				continue
			}
			require.Equal(t, got, slow, "from a slow pipe")
			if plain {
				require.Equal(t, got, parseAll(t, bytes.NewReader(inUTF16(text, binary.BigEndian)), format), "as UTF-16")
			}
			if plain && got.format == Lines && got.end == "" {
				var want []string
				for line := range strings.Lines(text) {
					want = append(want, strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"))
				}
				require.Equal(t, want, got.values)
			}

			var exported bytes.Buffer
			w := NewWriter(&exported, JSONL)
			for i, value := range got.values {
				w.SetDoubtful(i%2 == 0)
				require.NoError(t, w.Write(1<<48, []byte(value)))
			}
			require.NoError(t, w.Finish(nil))
			again := parseAll(t, &exported, Detect)
			require.Empty(t, again.end)
			require.Equal(t, got.values, again.restored, "after an export")
		}
	})
}
