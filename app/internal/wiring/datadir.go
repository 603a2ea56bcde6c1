package wiring

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const (
	// kindFile names the kind of device that has a data directory's logs, and on
	// a second line the store on it. With its underscore, no Device can take it
	// for a log.
	kindFile = "device_kind"
	// metadataDir is where a superpeer keeps its share of etcd. No log has such a name.
	metadataDir = "cluster_metadata"
	// volatileKind leaves nothing behind that a later start could miss.
	volatileKind = "memory"
	// logFileSuffix is that of the files that the kinds in fileKinds share.
	logFileSuffix = ".rk"
)

var fileKinds = []string{"direct", "buffered"}

// dataDir keeps a node from starting afresh while its chunks lie on another
// device than the config names. The engine cannot: to it, every empty device is
// a first start.
type dataDir struct {
	path string
	// chosen is device.kind, and recorded is what kindFile says, if it exists.
	chosen, recorded string
	// store is the identity in kindFile, if it has one.
	store string
	// unused says that the node keeps nothing here, not even metadata. Those of a node alone would
	// only tell of what is lost.
	unused bool
}

// inspectDataDir refuses a directory that was written with a kind of device
// whose logs the chosen one is not known to read. It changes nothing.
func inspectDataDir(s *Setup) (*dataDir, error) {
	d := &dataDir{path: s.Config.Node.DataDir, chosen: s.Config.Device.Kind}
	d.unused = s.Config.KeepsNoFiles()
	return d, d.inspect()
}

func (d *dataDir) inspect() error {
	if err := d.readRecord(); err != nil {
		return err
	}
	chosen := d.chosen
	if d.recorded == "" || d.recorded == chosen || slices.Contains(fileKinds, d.recorded) && slices.Contains(fileKinds, chosen) {
		return nil
	}
	return fmt.Errorf("data directory %s was written with the %.40q device, but device.kind is %q: %s; if the %q device has these very logs, remove %s",
		d.path, d.recorded, chosen, waysOut, chosen, d.file())
}

// lock keeps other nodes out.
func (d *dataDir) lock() (unlock func() error, err error) {
	if d.unused {
		return func() error { return nil }, nil
	}
	if unlock, err = lockDataDir(d.path); err != nil {
		return nil, err
	}
	// Another node may have come and gone since the first look.
	if err := d.inspect(); err != nil {
		return nil, errors.Join(err, unlock())
	}
	return unlock, nil
}

const mustBeWritable = "node.data_dir must be writable with every device"

const waysOut = "set device.kind back, or export the chunks with it and import them into a node with a new node.data_dir"

// absent also covers a path that leads through a file, of which the Device has
// more to say.
func absent(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) }

func (d *dataDir) file() string { return filepath.Join(d.path, kindFile) }

// readRecord takes in what kindFile says, if there is one.
func (d *dataDir) readRecord() error {
	text, err := os.ReadFile(d.file())
	if err != nil && !absent(err) {
		return fmt.Errorf("find out which device has the logs: %w", err)
	}
	kind, store, _ := strings.Cut(strings.TrimSpace(string(text)), "\n")
	d.recorded, d.store = strings.TrimSpace(kind), strings.TrimSpace(store)
	return nil
}

// admit refuses an empty device if the directory shows that logs were written
// before. It must come before the engine's first write.
func (d *dataDir) admit(device core.Device) error {
	logs, err := device.List()
	if err != nil || len(logs) > 0 {
		return err
	}
	if d.recorded != "" {
		return fmt.Errorf("data directory %s was written with the %q device, but the %q device has no logs: "+
			"check that its disk is mounted and that its settings are as they were; to start empty all the same, remove %s",
			d.path, d.recorded, d.chosen, d.file())
	}
	entries, err := os.ReadDir(d.path)
	if err != nil && !absent(err) {
		return fmt.Errorf("look for old logs: %w", err)
	}
	if slices.ContainsFunc(entries, isManifestFile) {
		return fmt.Errorf(`data directory %s holds logs of the "direct" or "buffered" device, but device.kind is %q, which has none: %s`,
			d.path, d.chosen, waysOut)
	}
	return nil
}

// explain adds to an error of the engine what that does not know: the directory,
// and the config's name for the one option that must not change.
func (d *dataDir) explain(err error) error {
	if option, ok := errors.AsType[*chunklog.OptionError](err); ok && option.Field == "SegmentSize" {
		err = errors.New("log.segment_size " + option.Reason)
	}
	return fmt.Errorf("data directory %s: %w", d.path, err)
}

// bind refuses any store but the recorded one, and durably notes the chosen kind
// and the store. It comes after the engine has made its first logs durable, and
// before the first chunk is accepted. So whenever the power fails, there is no
// record without logs, and no chunk without a record.
func (d *dataDir) bind(id uint64) error {
	var err error
	switch store := fmt.Sprintf("%016x", id); {
	case d.chosen == volatileKind:
	case d.store != "" && d.store != store:
		return fmt.Errorf("data directory %s belongs to store %.40s, but the %q device holds store %s: "+
			"check its settings, and that no disks have swapped names; to use this store from now on, remove %s",
			d.path, d.store, d.chosen, store, d.file())
	case d.chosen == d.recorded && d.store == store:
		err = syncDirs(d.path) // The start that wrote it may have been killed before this.
	default:
		err = replaceFile(d.file(), d.chosen+"\n"+store+"\n")
	}
	if err != nil {
		return fmt.Errorf("record the device's kind: %w; %s", err, mustBeWritable)
	}
	return nil
}

// replaceFile leaves the old content or the new, also after a power loss.
func replaceFile(path, content string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	draft, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = draft.WriteString(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	return syncDirs(filepath.Dir(path))
}

// syncDirs syncs a directory and those above it, any of which may be new.
func syncDirs(path string) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if err := syncDir(path); err != nil {
		return err
	}
	for parent := filepath.Dir(path); parent != path; path, parent = parent, filepath.Dir(parent) {
		err := syncDir(parent)
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
			return nil // One that is private or read-only holds no entry of our making.
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
