package replication

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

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

// soleFile, among the metadata, names the store of a node that has never had company.
// Such metadata tell nothing that its log does not.
const soleFile = "sole_store"

// discardOthersMetadata lets a node alone be given other logs than it had.
func discardOthersMetadata(o Options) error {
	sole, err := os.ReadFile(filepath.Join(o.MetadataDir, soleFile))
	if err != nil || len(sole) != len(soleText(o)) || string(sole) == soleText(o) {
		return nil // Without proof that they are worthless, they stay.
	}
	discarded := o.MetadataDir + ".discarded"
	return cmp.Or(os.RemoveAll(discarded), os.Rename(o.MetadataDir, discarded), os.RemoveAll(discarded))
}

func soleText(o Options) string { return fmt.Sprintf("%016x\n", o.Log.ID()) }

// recordSole writes or removes the file. Only the removal has to be durable.
func recordSole(o Options, sole bool) error {
	path := filepath.Join(o.MetadataDir, soleFile)
	if sole {
		_ = os.WriteFile(path, []byte(soleText(o)), 0o600) // The disk may be full.
		return nil
	}
	if err := os.Remove(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	dir, err := os.Open(o.MetadataDir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
