package replica

import (
	"encoding/binary"
	"fmt"
)

// Identity is what a node knows of itself without the metadata. It is the label of its
// log: a layout byte, and then the fields in order, little-endian. So it is lost exactly
// when the replicas are, and the node is then a new one.
type Identity struct {
	// Cluster is 0 until the node has joined one that keeps its metadata.
	Cluster uint64
	// Shared says that the node has had company, or was meant to. Otherwise its log is
	// all there is to know.
	Shared bool
}

// Bytes returns the label.
func (id Identity) Bytes() []byte {
	label, _ := binary.Append([]byte{labelLayout}, binary.LittleEndian, id) // All fields have a fixed size.
	return label
}

// ParseIdentity reads what [Identity.Bytes] wrote, or the empty label of a new log.
func ParseIdentity(label []byte) (id Identity, err error) {
	if len(label) == 0 {
		return id, nil
	}
	if len(label) != 1+binary.Size(id) || label[0] != labelLayout {
		return id, fmt.Errorf("the store: %w", ErrForeignLabel)
	}
	_, err = binary.Decode(label[1:], binary.LittleEndian, &id)
	return id, err
}
