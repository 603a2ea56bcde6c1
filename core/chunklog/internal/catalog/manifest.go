package catalog

import (
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// manifestUnit divides a manifest log's size, so that a device of any block size
// can read it and learn why it does not fit.
const manifestUnit = 64 << 10

var manifestNames = [2]string{format.ManifestA, format.ManifestB}

// manifest is the two copies of the manifest.
type manifest struct {
	copies [2]*disk.File // Nil while missing.
	// newest is written last, so that a torn write never takes the only good copy.
	newest int
	// header is that of the newest copy. Its sequence is 0 if there is none.
	header format.Header
}

// open reads the newest intact copy.
func (m *manifest) open(d *disk.Disk) (format.Manifest, error) {
	var newest format.Manifest
	for i, name := range manifestNames {
		file, err := d.Open(name, disk.Manifest)
		if errors.Is(err, core.ErrNotFound) {
			continue
		} else if err != nil {
			return newest, err
		}
		m.copies[i] = file
		header, content, err := readCopy(file)
		if errors.Is(err, format.ErrNoFrame) {
			continue
		} else if err != nil {
			return newest, fmt.Errorf("log %s: %w", name, err)
		}
		if m.header.Sequence != 0 && header.Identity != m.header.Identity {
			return newest, file.Damage(0, "the two manifests belong to different stores")
		}
		if header.Sequence >= m.header.Sequence {
			m.header, newest, m.newest = header, content, i
		}
	}
	return newest, m.settle(d)
}

func readCopy(file *disk.File) (format.Header, format.Manifest, error) {
	reader := disk.NewReader(file)
	defer reader.Close()
	frame, payload, err := reader.Frame(0, file.Size())
	if err != nil {
		return format.Header{}, format.Manifest{}, err
	}
	if frame.Kind != format.KindManifest {
		return format.Header{}, format.Manifest{}, format.ErrNoFrame
	}
	content, err := format.ParseManifest(payload)
	return frame.Header, content, err
}

// settle makes durable what was read, and tells a lost manifest from a first start.
func (m *manifest) settle(d *disk.Disk) error {
	if m.header.Sequence == 0 {
		names, err := d.List()
		if err != nil {
			return err
		}
		for _, name := range names {
			if _, ofZone := format.ZoneOf(name); ofZone || name == format.Primary {
				return &core.DamageError{Log: format.ManifestA, Reason: fmt.Sprintf(
					"neither copy of the manifest is intact, but the log %s exists; restore a manifest, or use an empty device", name)}
			}
		}
	}
	for _, file := range m.copies {
		if file != nil {
			if err := file.Sync(); err != nil { // A killed process may have left it in a cache.
				return err
			}
		}
	}
	return nil
}

// write durably replaces both copies. Lack of space leaves them as they were.
func (m *manifest) write(d *disk.Disk, content *format.Manifest) (err error) {
	payload := content.Append(nil)
	for i, name := range manifestNames {
		if m.copies[i] == nil {
			if m.copies[i], err = d.Create(name, disk.Manifest); err != nil {
				return err
			}
		}
		if err := m.copies[i].Reserve(format.FrameSize(len(payload), manifestUnit), 0, disk.ForAccepted); err != nil {
			return err
		}
	}
	m.header.Kind = format.KindManifest
	m.header.Sequence++
	for _, i := range []int{1 - m.newest, m.newest} {
		if _, err := m.copies[i].WriteFrame(m.header, payload, 0, 0, disk.ForAccepted); err != nil {
			return err
		}
	}
	return nil
}

func (m *manifest) close() error { return errors.Join(m.copies[0].Close(), m.copies[1].Close()) }
