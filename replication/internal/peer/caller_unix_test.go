//go:build unix

package peer

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/tcp"
)

func TestHandlerSeesWithoutABeatThatItsCallerHasLeft(t *testing.T) {
	transport := tcp.New()
	listener, err := transport.Listen(t.Context(), "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()
	caller, err := transport.Dial(t.Context(), listener.Addr().String())
	require.NoError(t, err)
	socket, err := listener.Accept()
	require.NoError(t, err)
	defer func() { require.NoError(t, socket.Close()) }()

	session := &Session{socket: socket}
	session.ctx, session.end = context.WithCancel(t.Context())
	ctx := session.WhileCallerWaits()
	require.NoError(t, ctx.Err())
	require.NoError(t, caller.Close())
	require.Eventually(t, func() bool { return ctx.Err() != nil }, 30*time.Second, time.Millisecond)
}
