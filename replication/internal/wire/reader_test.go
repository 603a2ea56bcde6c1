package wire

import (
	"bytes"
	"io"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func largeBody() []byte {
	body := make([]byte, largeMessage+5)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body) // It never fails.
	return body
}

func TestLargeMessagesStayOffTheGoHeap(t *testing.T) {
	body := largeBody()
	sent := []Message{
		{Kind: Flush}, {Kind: Log, Argument: 1, Body: body}, {Kind: Data, Body: body[3:]}, {Kind: Done, Body: body[:9]},
	}
	var input []byte
	for _, m := range sent {
		input = m.Append(input)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r := NewReader(bytes.NewReader(input))
	for _, want := range sent {
		got, err := r.Next()
		require.NoError(t, err)
		require.True(t, got.Kind == want.Kind && got.Argument == want.Argument && bytes.Equal(got.Body, want.Body))
	}
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(largeMessage/4))
	require.Nil(t, r.large)
	_, err := r.Next()
	require.Equal(t, io.EOF, err)
}

func TestALargeMessageThatIsCutOffLeavesNoMemoryBehind(t *testing.T) {
	input := Message{Kind: Log, Body: largeBody()}.Append(nil)
	for _, length := range []int{HeaderSize, usualBuffer, len(input) - 1} {
		r := NewReader(bytes.NewReader(input[:length]))
		_, err := r.Next()
		require.ErrorIs(t, err, io.ErrUnexpectedEOF)
		require.Nil(t, r.large)
	}
}

func TestShrinkKeepsASmallBufferAndTheUnreadMessages(t *testing.T) {
	body := largeBody()[:900_000]
	for _, length := range []int{300_000, len(body)} {
		input := Message{Kind: Done, Body: body[:9]}.Append(Message{Kind: Data, Body: body[:length]}.Append(nil))
		r := NewReader(bytes.NewReader(input))
		for _, want := range [][]byte{body[:length], body[:9]} {
			got, err := r.Next()
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, got.Body))
			r.Shrink()
			require.LessOrEqual(t, len(r.buffer), restingBuffer)
		}
	}
}
