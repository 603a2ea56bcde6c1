package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
)

// readAll returns the requests of source, up to its end or first error.
func (r *RequestReader) readAll(source io.Reader) (requests [][]string, err error) {
	for {
		args, err := r.Next()
		if err == nil && args == nil {
			err = r.Fill(source)
		}
		if errors.Is(err, io.EOF) {
			return requests, nil
		} else if err != nil {
			return requests, err
		}
		if args != nil {
			var request []string
			for _, arg := range args {
				request = append(request, string(arg))
			}
			requests = append(requests, request)
		}
	}
}

func encode(requests ...[]string) []byte {
	var w Writer
	for _, request := range requests {
		w.Array(len(request))
		for _, arg := range request {
			w.BulkString(arg)
		}
	}
	return w.Bytes()
}

var wellFormed = map[string][][]string{
	"*1\r\n$4\r\nPING\r\n":                       {{"PING"}},
	"*3\r\n$1\r\na\r\n$0\r\n\r\n$2\r\n\r\n\r\n":  {{"a", "", "\r\n"}},
	"*0\r\n*-1\r\n\r\n \t\nPING\n":               {{"PING"}},
	"a  b\tc\r\n*1\r\n$1\r\nd\r\ne\n":            {{"a", "b", "c"}, {"d"}, {"e"}},
	`a "b c" "" x"y z"` + "\n":                   {{"a", "b c", "", "xy z"}},
	`"\x41\xfF\xg\n\r\t\a\b\"\\" '\'\n"'` + "\n": {{"A\xffxg\n\r\t\a\b\"\\", `'\n"`}},
	"PING\n*2\r\n$4\r\nECHO\r\n$5\r\nha":         {{"PING"}},
}

var malformed = map[string]string{
	"*\r\n":                       "invalid multibulk length",
	"*x":                          "invalid multibulk length",
	"*1\n":                        "invalid multibulk length",
	"*1\rx":                       "invalid multibulk length",
	"*18446744073709551617\r\n":   "invalid multibulk length",
	"*1048577\r\n":                "over 1048576 arguments",
	"*1\r\n:1\r\n":                "expected '$', got ':'",
	"*1\r\n\r\n":                  `expected '$', got '\r'`,
	"*1\r\n$-1\r\n":               "invalid bulk length",
	"*1\r\n$00000000000000000000": "invalid bulk length",
	"*1\r\n$536870913\r\n":        "at most 536870912 bytes",
	"*1\r\n$1\r\nab\r\n":          "longer than its stated length",
	"a \"b\n":                     "unbalanced quotes",
	"a \"b\\\n":                   "unbalanced quotes",
	"a \"\\x\n":                   "unbalanced quotes",
	"a 'b'c\n":                    "unbalanced quotes",
}

func TestWellFormedRequests(t *testing.T) {
	for input, want := range wellFormed {
		got, err := new(RequestReader).readAll(iotest.DataErrReader(strings.NewReader(input)))
		require.NoError(t, err, "%q", input)
		require.Equal(t, want, got, "%q", input)
	}
}

func TestMalformedRequestFailsAfterThoseBeforeIt(t *testing.T) {
	for input, want := range malformed {
		got, err := new(RequestReader).readAll(strings.NewReader("PING\n" + input))
		require.ErrorAs(t, err, new(ProtocolError), "%q", input)
		require.ErrorContains(t, err, want, "%q", input)
		require.Equal(t, [][]string{{"PING"}}, got, "%q", input)
	}
}

func TestInlineLimit(t *testing.T) {
	longest := strings.Repeat("x", MaxInlineSize-1)
	got, err := new(RequestReader).readAll(strings.NewReader(longest + "\nx" + longest + "\n"))
	require.Equal(t, [][]string{{longest}}, got)
	require.ErrorContains(t, err, "too big inline request")
}

func TestOversizedRequestFailsBeforeItsLastValueArrives(t *testing.T) {
	const first = MaxRequestSize - MaxBulkSize
	input := fmt.Sprintf("*3\r\n$12\r\nCHUNK.CREATE\r\n$%d\r\n%s\r\n$%d\r\n", first, make([]byte, first), MaxBulkSize)
	_, err := new(RequestReader).readAll(strings.NewReader(input))
	require.ErrorContains(t, err, "the request is over")
}

func TestOnlyChunkCommandsTakeValuesBeyondAString(t *testing.T) {
	for name, limit := range map[string]int{"SET": MaxStringSize, "chunk.": MaxStringSize, "Chunk.Put": MaxBulkSize} {
		header := func(length int) io.Reader {
			return strings.NewReader(fmt.Sprintf("*3\r\n$%d\r\n%s\r\n$1\r\nk\r\n$%d\r\n", len(name), name, length))
		}
		_, err := new(RequestReader).readAll(header(limit))
		require.NoError(t, err, name)
		_, err = new(RequestReader).readAll(header(limit + 1))
		require.ErrorContains(t, err, fmt.Sprintf("at most %d bytes", limit), name)
	}
}

func TestClaimedLengthsTakeNoMemory(t *testing.T) {
	for _, count := range []int{1, MaxArguments} {
		const arrived = 100_000
		var r RequestReader
		_, err := r.readAll(strings.NewReader(fmt.Sprintf("*%d\r\n$%d\r\n%s", count, MaxStringSize, make([]byte, arrived))))
		require.NoError(t, err)
		require.Less(t, cap(r.buf), 2*arrived)
		require.Zero(t, cap(r.spans)+cap(r.args))
	}
}

func TestLargeBuffersAreDroppedAfterUse(t *testing.T) {
	want := [][]string{{strings.Repeat("v", 5<<20)}, make([]string, MaxArguments), {"PING"}}
	var r RequestReader
	got, err := r.readAll(bytes.NewReader(encode(want...)))
	require.NoError(t, err)
	require.True(t, bytes.Equal(encode(want...), encode(got...)))
	require.LessOrEqual(t, cap(r.buf), retainedBuffer)
	require.LessOrEqual(t, max(cap(r.spans), cap(r.args)), retainedArguments)
}

func TestSteadyParsingAllocatesNothing(t *testing.T) {
	input := bytes.Repeat([]byte("*2\r\n$4\r\nECHO\r\n$2\r\nhi\r\nECHO \"h\\x69\"\r\n"), 20_000)
	var r RequestReader
	source := bytes.NewReader(nil)
	arguments := 0
	require.Zero(t, testing.AllocsPerRun(5, func() {
		arguments = 0
		for source.Reset(input); r.Fill(source) == nil; {
			for args, _ := r.Next(); args != nil; args, _ = r.Next() {
				arguments += len(args)
			}
		}
	}))
	require.Equal(t, 80_000, arguments)
}

// FuzzRequestReader checks that the result does not depend on how the network
// splits the input, and that whatever was parsed survives being encoded again.
func FuzzRequestReader(f *testing.F) {
	for input := range wellFormed {
		f.Add([]byte(input))
	}
	for input := range malformed {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var r RequestReader
		whole, wholeErr := r.readAll(bytes.NewReader(input))
		require.LessOrEqual(t, cap(r.buf), max(initialBuffer, 2*len(input)))

		split, splitErr := new(RequestReader).readAll(iotest.OneByteReader(bytes.NewReader(input)))
		require.Equal(t, whole, split)
		require.Equal(t, wholeErr, splitErr)

		again, err := new(RequestReader).readAll(bytes.NewReader(encode(whole...)))
		require.NoError(t, err)
		require.Equal(t, whole, again)
	})
}

// budgetOf lets a reader hold so many bytes.
type budgetOf int

func (b budgetOf) Resize(bytes int, _ bool) bool { return bytes <= int(b) }

func TestRequestWithoutRoomCanBeSkipped(t *testing.T) {
	large := strings.Repeat("v", 100_000)
	input := encode([]string{"MSET", "a", large, "b", "*1\r\n$4\r\nQUIT\r\n" + large}, []string{"PING"})
	for _, source := range []io.Reader{bytes.NewReader(input), iotest.OneByteReader(bytes.NewReader(input))} {
		r := RequestReader{Budget: budgetOf(20_000)}
		var err error
		for err == nil {
			args, _ := r.Next()
			require.Nil(t, args)
			err = r.Fill(source)
		}
		require.ErrorIs(t, err, ErrNoRoom)
		require.True(t, r.Skip())
		require.False(t, r.Between())
		got, err := r.readAll(source)
		require.NoError(t, err)
		require.Equal(t, [][]string{{"PING"}}, got)
		require.True(t, r.Between())
		require.LessOrEqual(t, cap(r.buf), 20_000)
	}
}
