package replication

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

const identityLayout = 1

// identity is what a node knows of itself without the metadata. It is the label of its
// log: a layout byte, and then the fields in order, little-endian. So it is lost exactly
// when the replicas are, and the node is then a new one.
type identity struct {
	// Cluster is 0 until the node has joined one that keeps its metadata.
	Cluster uint64
	// Shared says that the node has had company, or was meant to. Otherwise its log is
	// all there is to know.
	Shared bool
}

func loadIdentity(o Options) (id identity, err error) {
	label := o.Log.Label()
	if len(label) == 0 {
		return id, nil
	}
	if len(label) != 1+binary.Size(id) || label[0] != identityLayout {
		return id, errors.New("the logs were not written by a node of this release: give the node a device of its own")
	}
	if _, err = binary.Decode(label[1:], binary.LittleEndian, &id); err == nil && id.Shared && o.volatile() {
		err = fmt.Errorf("the logs belong to cluster %016x: the node needs that cluster's metadata", id.Cluster)
	}
	return id, err
}

func (id identity) save(log *chunklog.Log) error {
	label, _ := binary.Append([]byte{identityLayout}, binary.LittleEndian, id) // All fields have a fixed size.
	return log.SetLabel(label)
}

// advertised returns an address as it was asked for, with the port that was got for it.
func advertised(asked string, got net.Addr) string {
	host, _, errAsked := net.SplitHostPort(asked)
	_, port, errGot := net.SplitHostPort(got.String())
	if errAsked != nil || errGot != nil || host == "" {
		return got.String()
	}
	return net.JoinHostPort(host, port)
}
