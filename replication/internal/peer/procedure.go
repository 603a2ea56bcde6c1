package peer

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Procedure is a method whose request and reply travel as JSON, as all do that
// carry no chunks.
type Procedure[Request, Reply any] wire.Method

// Nothing is an empty request or reply.
type Nothing struct{}

// Call asks a node.
func (p Procedure[Request, Reply]) Call(ctx context.Context, c *Client, request Request) (reply Reply, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	err = c.Call(ctx, wire.Method(p), body, func(m wire.Message) error { return Decode(m.Body, &reply) })
	return reply, err
}

// Serve has a function answer the calls.
func (p Procedure[Request, Reply]) Serve(handlers Handlers, answer func(context.Context, Request) (Reply, error)) {
	handlers[wire.Method(p)] = func(ctx context.Context, _ *Session, body []byte) ([]byte, error) {
		var request Request
		if err := Decode(body, &request); err != nil {
			return nil, err
		}
		reply, err := answer(ctx, request)
		if err != nil {
			return nil, err
		}
		return json.Marshal(reply)
	}
}

// Decode reads a peer's JSON.
func Decode[T any](body []byte, into *T) error {
	if err := json.Unmarshal(body, into); err != nil {
		return fmt.Errorf("%w: %w", wire.ErrProtocol, err)
	}
	return nil
}
