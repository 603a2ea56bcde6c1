package transfer

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func guessed(t *testing.T, file string) parsed {
	t.Helper()
	return parseAll(t, strings.NewReader(file), Detect)
}

func archives(t *testing.T) (gzipped, zipped, tarred string) {
	const text = "one\ntwo\n"
	var g, z, a bytes.Buffer
	finish := func(file io.Writer, archive io.Closer) {
		_, err := io.WriteString(file, text)
		require.NoError(t, errors.Join(err, archive.Close()))
	}
	gzipWriter, zipWriter, tarWriter := gzip.NewWriter(&g), zip.NewWriter(&z), tar.NewWriter(&a)
	finish(gzipWriter, gzipWriter)
	member, err := zipWriter.Create("words.txt")
	require.NoError(t, err)
	finish(member, zipWriter)
	require.NoError(t, tarWriter.WriteHeader(&tar.Header{Name: "words.txt", Size: int64(len(text))}))
	finish(tarWriter, tarWriter)
	return g.String(), z.String(), a.String()
}

func TestFileThatIsNotTextIsRefusedByName(t *testing.T) {
	gzipped, zipped, tarred := archives(t)
	for want, file := range map[string]string{
		"Redis dump":       "REDIS0011\xfa\x09redis-ver\x057.2.4\xfa\x0aredis-bits\xc0\x40\n",
		"gzip -dc":         gzipped,
		"zip archive":      zipped,
		"tar archive":      tarred,
		"zstd -dc":         "\x28\xb5\x2f\xfd\x04\x58\x41\x00\x00one\ntwo\n",
		"xz -dc":           "\xfd7zXZ\x00\x00\x04\n",
		"bzip2 -dc":        "BZh91AY&SY\xa7\x14\x2b\n",
		"SQLite":           "SQLite format 3\x00\x10\x00\n",
		"PDF":              "%PDF-1.7\n%\xe2\xe3\xcf\xd3\n1 0 obj\n",
		"redis-cli --pipe": "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n",
	} {
		got := guessed(t, file)
		require.Contains(t, got.end, want)
		require.Contains(t, got.end, "--format lines")
		require.Empty(t, got.values, want)
		require.Contains(t, parseAll(t, strings.NewReader(file), JSONL).end, want)

		asked := parseAll(t, strings.NewReader(file+"\n"), Lines)
		require.Empty(t, asked.end, want)
		require.Len(t, asked.values, strings.Count(file, "\n")+1, want)
	}
}

func TestBinaryDataIsRefusedBeforeAnythingIsStored(t *testing.T) {
	files := []string{
		strings.Repeat("a header of text\n", 400) + "\x00\x01",
		string(inUTF16("日本語\n中文\n", binary.LittleEndian)[2:]), // Nothing shows that this is UTF-16.
	}
	random := rand.NewChaCha8([32]byte{})
	for range 200 {
		noise := make([]byte, 128)
		_, _ = random.Read(noise) // It cannot fail.
		files = append(files, string(noise))
	}
	for _, file := range files {
		got := guessed(t, file)
		require.Contains(t, got.end, "binary data", "%q", file)
		require.Empty(t, got.values)
	}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestEndlessBinaryLineIsRefusedAtItsStart(t *testing.T) {
	endless := &io.LimitedReader{R: zeros{}, N: 64 << 20}
	require.Contains(t, parseAll(t, endless, Detect).end, "binary data")
	require.Greater(t, endless.N, int64(63<<20))
}

func TestUnusualTextIsStillLines(t *testing.T) {
	for _, text := range []string{
		"caf\xe9 in Latin-1", "\x1b[1mcaf\xe9\x1b[0m\a", "a\x01b\x02é", "REDIS0011 is a header",
		"PAR1\nPAR2", "*3\n$3",
		"\x01" + strings.Repeat("é", headSize), strings.Repeat("text\n", headSize) + "\x00",
		"\n\n \nafter blank lines", strings.Repeat("\n", 2*lookAhead) + "x", "[", "{", "[section]\nvalue = 1",
		"{\n  \"a\": 1,\n  \"value\": \"b\"\n}", `[{"a":1}]`, `{}`, `{"name":"ann"}`, `{"value":21.5}`,
		`{"id":7,"value":"a"}`, `{"value":"a","name":"b","id":"7"}`, `{"time":1,"name":"cpu","value":0.5}`,
		`{"value":"hello"}` + "\n" + `{"value":"x","unit":"kg"}`, `{"value_base64":"/wA="}`, `{"value":"v",}`,
		`[{"value":"v"}]`, "title\n" + `{"value":"v"}`,
		"title\n" + `{"a":1}`, `{"a":1}` + "\n" + `{"value":"v"}`,
		`{"key":"k","value":"v"}`, `{"a":{"name":"k","value":"v"}}`, `{"a":"\",\"name\":\"k\",\"value\":\"v"}`,
	} {
		require.Equal(t, parsed{values: strings.Split(text, "\n"), format: Lines}, guessed(t, text+"\n"))
	}
}

func TestRecordsAreRecognizedHoweverTheyAreWritten(t *testing.T) {
	long := strings.Repeat(`v\"`, batchBytes)
	for _, fields := range [][]string{
		{`"name":"k"`, `"value":"v"`, `"deadline_ms":0`},
		{`"id":"0001000000000001"`, `"value_base64":"/wA="`, `"doubtful":true`},
		{`"name_base64" : "/wA="`, "\"\\u0076alue\"\t:\t\"}{\\\\\""},
		{`"value":"` + long + `"`, `"name":"k"`},
	} {
		for first := range fields {
			record := "{ " + strings.Join(slices.Concat(fields[first:], fields[:first]), " , ") + " }"
			for _, before := range []string{"", " \t", "\ufeff", "\ufeff\ufeff", "\n \r\n"} {
				text := before + record + "\r\n\ufeff" + record
				got := guessed(t, text)
				require.Equal(t, JSONL, got.format, "%.80q", text)
				require.Empty(t, got.end)
				require.Equal(t, parseAll(t, strings.NewReader(record+"\n"+record), JSONL), got)
			}
		}
	}
}

func TestRecordsInAnotherLayoutAreRefusedWithTheRemedy(t *testing.T) {
	for text, want := range map[string]string{
		`[{"value":"v","name":"k"},{"value":"w","name":"l"}]`:                         "jq -c '.[]'",
		"[\n  {\"name\":\"k\",\"value\":\"v\"}\n]":                                    "jq -c '.[]'",
		"[\n  {\n    \"name\": \"k\",\n    \"value\": \"v\"\n  }\n]":                  "jq -c '.[]'",
		"{\r\n  \"deadline_ms\": 0,\r\n  \"value\": \"v\",\r\n  \"name\": \"k\"\r\n}": "jq -c . ",
		"```jsonl\n" + `{"value":"v","name":"k"}` + "\n```\n":                         "line 2 is: remove the title",
		"// exported today\r\n\r\n" + `{"name":"k","value":"v"}`:                      "line 3 is: remove the title",
		"[backup]\n" + `{"name":"k","value":"` + strings.Repeat("v", headSize) + `"}`: "line 2 is: remove the title",

		`{"name":"k","value":"v",}`:          "a comma after its last field",
		`{"value":null,"name":"k"}`:          "its value is `null`: want a string",
		`{"value":3,"name":"k"}`:             "want a string",
		`{"ttl":5,"value":"v","name":"k"}`:   `unknown field "ttl"`,
		`{"name":"k","value":"cut of`:        "closing quote",
		"\n\n" + `{"value":"v","name":"k",}`: "line 3: ",
	} {
		got := guessed(t, text)
		require.Contains(t, got.end, want)
		require.Equal(t, 1, strings.Count(got.end, "--format lines"), got.end)
		require.Empty(t, got.values)
	}
}
