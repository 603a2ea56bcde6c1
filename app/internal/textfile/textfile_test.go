package textfile_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/ramkeep/ramkeep/app/internal/textfile"
)

// read checks that the result does not depend on how the input arrives.
func read(t *testing.T, input string) (string, error) {
	t.Helper()
	whole, err := io.ReadAll(textfile.NewReader(strings.NewReader(input)))
	piecemeal, piecemealErr := io.ReadAll(textfile.NewReader(iotest.OneByteReader(strings.NewReader(input))))
	require.Equal(t, whole, piecemeal)
	require.Equal(t, err, piecemealErr)
	return string(whole), err
}

func encode(t *testing.T, enc encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := enc.NewEncoder().String(text)
	require.NoError(t, err)
	return encoded
}

func TestEncodingsGiveTheSameText(t *testing.T) {
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":                 unicode.UTF8,
		"UTF-8 with mark":       unicode.UTF8BOM,
		"UTF-16LE with mark":    unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE with mark":    unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE without mark": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE without mark": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		t.Run(name, func(t *testing.T) {
			for _, text := range []string{"", "a\nb\n", strings.Repeat("plain, größe, 世界, 😀, \ufffd, \ufeff\r\n", 500)} {
				got, err := read(t, encode(t, enc, text))
				require.NoError(t, err)
				require.Equal(t, text, got)
			}
		})
	}
}

func TestOtherBytesPassUntouched(t *testing.T) {
	for _, input := range []string{
		"a", "\xff", "\xef\xbb", "caf\xe9\n", "\xff\xd8\xff\xe0", "a\x00", "a\x00b\x00", "a\x00long name\x00other\x00",
		"\x01\x00\x02\x00\x03\x00\x04\x00", strings.Repeat("\x00", 5000),
	} {
		got, err := read(t, input)
		require.NoError(t, err)
		require.Equal(t, input, got)
	}
}

func TestMalformedUTF16IsReportedWithItsPlace(t *testing.T) {
	for name, tail := range map[string]string{
		"odd length":     "c",
		"cut pair":       "\x3d\xd8",
		"lone high half": "\x3d\xd8c\x00",
		"lone low half":  "\x00\xdec\x00",
	} {
		t.Run(name, func(t *testing.T) {
			got, err := read(t, "\xff\xfea\x00b\x00"+tail)
			require.Equal(t, "ab", got)
			require.ErrorIs(t, err, textfile.ErrEncoding)
			require.ErrorContains(t, err, "malformed at byte 6")
		})
	}
}

func TestUTF32IsRefused(t *testing.T) {
	for _, order := range []utf32.Endianness{utf32.LittleEndian, utf32.BigEndian} {
		for _, mark := range []utf32.BOMPolicy{utf32.UseBOM, utf32.IgnoreBOM} {
			got, err := read(t, encode(t, utf32.UTF32(order, mark), "some text\n"))
			require.Empty(t, got)
			require.ErrorIs(t, err, textfile.ErrEncoding)
			require.ErrorContains(t, err, "UTF-32")
		}
	}
}

func TestPlainTextDoesNotWaitForMoreInput(t *testing.T) {
	source := strings.NewReader("unread")
	got := make([]byte, 100)
	n, err := textfile.NewReader(io.MultiReader(strings.NewReader("a\n"), source)).Read(got)
	require.NoError(t, err)
	require.Equal(t, "a\n", string(got[:n]))
	require.Equal(t, len("unread"), source.Len())
}

func TestReadErrorsPassThrough(t *testing.T) {
	failure := errors.New("disk failed")
	for _, start := range []string{"", "a", "a\x00", "\xef\xbb\xbf", "\xff\xfea\x00b", "plain"} {
		_, err := io.ReadAll(textfile.NewReader(io.MultiReader(strings.NewReader(start), iotest.ErrReader(failure))))
		require.ErrorIs(t, err, failure)
	}
}
