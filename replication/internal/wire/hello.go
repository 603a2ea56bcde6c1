package wire

import (
	"encoding/binary"
	"fmt"
)

// Version is that of the protocol. Nodes work together only if theirs are equal.
const Version = 1

const (
	protocolName = 0x524b5050 // "RKPP"
	identitySize = 16
)

// Identity names a node for as long as it keeps its logs. Whoever dials says whom
// it expects, so that another node at the same address cannot pass for it.
type Identity struct {
	Cluster uint64 `json:"cluster"`
	Store   uint64 `json:"store"`
}

// NewHello returns the message that opens a connection.
func NewHello(dialled Identity) Message {
	body := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, dialled.Cluster), dialled.Store)
	return Message{Kind: Hello, Argument: protocolName<<32 | Version, Body: body}
}

// ReadHello reads the first message, and checks that the peer speaks this version
// of the protocol, and agrees on who was dialled.
func (r *Reader) ReadHello(dialled Identity) error {
	if err := r.fill(HeaderSize); err != nil {
		return err
	}
	notOurs := fmt.Errorf("%w: this is ramkeep's protocol between nodes, and the peer speaks another, or only one of them uses TLS", ErrProtocol)
	if kind := Kind(r.buffer[r.start]); kind != Hello && kind != Error {
		return notOurs
	}
	m, err := r.Next()
	switch {
	case err != nil:
		return err
	case m.Kind == Error:
		return m.Unexpected()
	case m.Argument>>32 != protocolName:
		return notOurs
	case uint32(m.Argument) != Version:
		return fmt.Errorf("%w: the peers speak protocol versions %d and %d; run the same release on both",
			ErrProtocol, uint32(m.Argument), Version)
	case len(m.Body) != identitySize:
		return notOurs
	}
	switch cluster, store := binary.LittleEndian.Uint64(m.Body), binary.LittleEndian.Uint64(m.Body[8:]); {
	case store == dialled.Store && cluster == dialled.Cluster:
		return nil
	case cluster != dialled.Cluster && dialled.Cluster != 0:
		return fmt.Errorf("%w: the caller is of cluster %016x, and this node of cluster %016x", ErrStranger, cluster, dialled.Cluster)
	default:
		return fmt.Errorf("%w: the caller looks for store %016x, and this node has store %016x", ErrStranger, store, dialled.Store)
	}
}
