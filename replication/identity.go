package replication

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

func loadIdentity(o Options) (replica.Identity, error) {
	id, err := replica.ParseIdentity(o.Log.Label())
	if err == nil && id.Shared && o.volatile() {
		err = fmt.Errorf("the logs belong to cluster %016x: the node needs that cluster's metadata", id.Cluster)
	}
	return id, err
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
