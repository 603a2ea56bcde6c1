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

// An update that the store relies on goes to both copies. A witness goes to one,
// since the other is merely older.
const (
	oneCopy    = 1
	bothCopies = 2
)

var manifestNames = [2]string{format.ManifestA, format.ManifestB}

// manifest is the two copies of the manifest.
type manifest struct {
	copies [2]*disk.File // Nil while missing.
	// newest is never written first, so a torn write never takes the only good copy.
	newest int
	// header is that of the newest copy. Its sequence is 0 if there is none.
	header format.Header
}

// open reads the newest intact copy. flaw is what is wrong with the other.
func (m *manifest) open(d *disk.Disk) (newest format.Manifest, flaw, err error) {
	for i, name := range manifestNames {
		var header format.Header
		var content format.Manifest
		if m.copies[i], err = d.OpenListed(name, disk.Manifest); err == nil {
			header, content, err = readCopy(m.copies[i])
		}
		switch {
		case errors.As(err, new(*core.DamageError)):
			flaw = err
		case err != nil:
			return newest, nil, fmt.Errorf("log %s: %w", name, err)
		case m.header.Sequence != 0 && header.Identity != m.header.Identity:
			return newest, nil, m.copies[i].Damage(0, "the two manifests belong to different stores")
		case header.Sequence >= m.header.Sequence:
			m.header, newest, m.newest = header, content, i
		}
	}
	if m.header.Sequence == 0 {
		return newest, nil, requireNoStore(d)
	}
	return newest, flaw, nil
}

func readCopy(file *disk.File) (format.Header, format.Manifest, error) {
	reader := disk.NewReader(file)
	defer reader.Close()
	frame, payload, err := reader.Frame(0, file.Size())
	if errors.Is(err, format.ErrNoFrame) || err == nil && frame.Kind != format.KindManifest {
		err = file.Damage(0, "this copy of the manifest is broken, by damage or by a power cut during a start or stop; a start writes it anew")
	}
	if err != nil {
		return format.Header{}, format.Manifest{}, err
	}
	content, err := format.ParseManifest(payload)
	if err != nil {
		return format.Header{}, format.Manifest{}, file.Damage(0, err.Error())
	}
	return frame.Header, content, nil
}

// requireNoStore tells a first start from a lost manifest.
func requireNoStore(d *disk.Disk) error {
	names, err := d.List()
	for _, name := range names {
		if _, ofZone := format.ZoneOf(name); ofZone || name == format.Primary {
			return &core.DamageError{Log: format.ManifestA, Reason: fmt.Sprintf(
				"neither copy of the manifest is intact, but the log %s exists; restore a manifest, or salvage the chunks", name)}
		}
	}
	return err
}

// sync makes durable the copy that was read: a killed process may have left it in
// a cache.
func (m *manifest) sync() error { return m.copies[m.newest].Sync() }

// verify reports a copy that has been damaged since it was written.
func (m *manifest) verify() error {
	for i, file := range m.copies {
		if _, _, err := readCopy(file); err != nil {
			m.newest = 1 - i
			return err
		}
	}
	return nil
}

// write durably replaces one copy or both. Lack of space leaves them as they were.
func (m *manifest) write(d *disk.Disk, content *format.Manifest, copies int) (err error) {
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
	for range copies {
		if _, err := m.copies[1-m.newest].WriteFrame(m.header, payload, 0, 0, disk.ForAccepted); err != nil {
			return err
		}
		m.newest = 1 - m.newest
	}
	return nil
}

func (m *manifest) close() error { return errors.Join(m.copies[0].Close(), m.copies[1].Close()) }
