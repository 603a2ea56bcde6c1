package transfer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

var goodRecords = map[string]string{
	`{"deadline_ms": 7 ,"name":"","value":"a"}`: "a",
	`{"value":""}`:                                          "",
	`{"value":"a","doubtful":true}`:                         "a",
	`{"doubtful" : false ,"value":"a"}`:                     "a",
	` { "value" : "a" , "id" : "00010000000000aF" }` + "\t": "a",
	`{"value":"\"\\\/\b\f\n\r\t\u0000\u00E9é\ud83d\ude00"}`: "\"\\/\b\f\n\r\t\x00éé😀",
	`{"v\u0061lue":"\ufffd"}`:                               "\ufffd",
	`{"value_base64":"\/\/8AAQIDBAUGBwgJCgsMDQ=="}`:         "\xff\xff\x00\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d",
}

var badRecords = map[string]string{
	`plain text`:                                     "use --format lines",
	`["value"]`:                                      "not a JSON object",
	`{}`:                                             `neither "value" nor "value_base64"`,
	`{"id":"0001000000000001"}`:                      `neither "value" nor "value_base64"`,
	`{`:                                              "whole and on one line",
	`{"value":"a`:                                    "a closing quote",
	`{"value":"a\`:                                   "want an escape",
	`{"value":"\x41"}`:                               "want an escape",
	`{"value":"\u12"}`:                               "want an escape",
	"{\"value\":\"\t\"}":                             "control character",
	`{"value":"a",}`:                                 "a comma after its last field",
	`{"value" "a"}`:                                  "want ':'",
	`{"value":"a" "id":""}`:                          "want ',' or '}'",
	`{"value":"a"}{"value":"b"}`:                     "want the end of the line",
	`{"value":null}`:                                 "want a string",
	`{"value":"a","doubtful":"true"}`:                "want true or false",
	`{"doubtful":true,"doubtful":true}`:              `more than one "doubtful"`,
	`{"value":7}`:                                    "want a string",
	`{"Value":"a"}`:                                  `unknown field "Value"`,
	`{"value":"a","value":"b"}`:                      "more than one",
	`{"value":"a","value_base64":""}`:                "more than one",
	`{"id":"7","value":"a"}`:                         "want 16 hex digits",
	`{"id":"0000000000000001"}`:                      "no chunk can have the ID",
	`{"id":"0001000000000001","id":`:                 `more than one "id"`,
	`{"value":"\ud83d"}`:                             `\ud83d is half of a surrogate pair`,
	`{"value":"\ude00\ud83d"}`:                       `\ude00 is half of a surrogate pair`,
	"{\"value\":\"caf\xe9\"}":                        "not valid UTF-8",
	`{"name":"a"}`:                                   `neither "value"`,
	`{"name":"","name_base64":""}`:                   `more than one "name"`,
	`{"name_base64":"YQ"}`:                           `"name_base64" is not`,
	`{"value":"","deadline_ms":5}`:                   `no "name"`,
	`{"deadline_ms":0,"deadline_ms":0}`:              `more than one "deadline_ms"`,
	`{"deadline_ms":-1}`:                             "want Unix milliseconds",
	`{"deadline_ms":1.5e12}`:                         "want Unix milliseconds",
	`{"deadline_ms":"2030-01-01"}`:                   "want Unix milliseconds",
	`{"id":"0001000000000001","name":"","value":""}`: "both",
	`{"value_base64":"YQ"}`:                          "base64",
	`{"value_base64":"YR=="}`:                        "base64",
}

func TestRecordsAreParsed(t *testing.T) {
	for line, want := range goodRecords {
		got, err := parseRecord([]byte(line))
		require.NoError(t, err, line)
		require.Equal(t, want, string(got.value), line)
	}
}

func TestBadRecordsAreExplained(t *testing.T) {
	for line, want := range badRecords {
		_, err := parseRecord([]byte(line))
		require.ErrorContains(t, err, want, line)
	}
}

// standardValue is the value of a record according to encoding/json.
func standardValue(t *testing.T, line []byte) string {
	var record struct {
		Value  string
		Binary []byte `json:"value_base64"`
	}
	require.NoError(t, json.Unmarshal(line, &record))
	return record.Value + string(record.Binary)
}

func FuzzParserAgreesWithEncodingJSON(f *testing.F) {
	for _, records := range []map[string]string{goodRecords, badRecords} {
		for line := range records {
			f.Add([]byte(line))
		}
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		if r, err := parseRecord(bytes.Clone(line)); err == nil {
			require.Equal(t, standardValue(t, line), string(r.value))
		}
	})
}

func FuzzAnyValueSurvivesJSONL(f *testing.F) {
	for _, value := range goodRecords {
		f.Add([]byte(value))
	}
	f.Add([]byte("x" + strings.Repeat("é\n", encodeStep)))
	f.Add(bytes.Repeat([]byte{0xff, 1}, encodeStep+1))
	f.Fuzz(func(t *testing.T, value []byte) {
		var file bytes.Buffer
		w := recordWriter{out: bufio.NewWriter(&file)}
		require.NoError(t, w.write(core.NewChunkID(1, 2), value))
		require.NoError(t, w.out.Flush())

		line, rest, _ := bytes.Cut(file.Bytes(), []byte("\n"))
		require.Empty(t, rest)
		require.True(t, looksLikeRecord(line))
		require.Equal(t, utf8.Valid(value), bytes.HasPrefix(line, []byte(`{"id":"0001000000000002","value":"`)))
		require.Equal(t, string(value), standardValue(t, line))
		parsed, err := parseRecord(line)
		require.NoError(t, err)
		require.Equal(t, core.NewChunkID(1, 2), parsed.chunkID)
		require.Equal(t, string(value), string(parsed.value))
	})
}
