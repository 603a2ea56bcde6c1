package devicetest

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// device is the Device under test. Its methods fail the check in place of
// returning errors.
type device struct {
	*suite.Check
	storage Storage
	real    core.Device // Nil while closed.
	block   int

	mu      sync.Mutex
	handles map[*log]struct{} // The open ones.
}

func openDevice(c *suite.Check, storage Storage) *device {
	d := &device{Check: c, storage: storage, handles: map[*log]struct{}{}}
	c.Cleanup(d.close)
	d.open("opening the storage")
	return d
}

func (d *device) open(call string) {
	opened, err := d.storage.Open()
	d.Must(err, "%s", call)
	d.real, d.block = opened, opened.BlockSize()
	if d.block < sectorSize || d.block > maxBlock || d.block&(d.block-1) != 0 {
		d.Failf("BlockSize returned %d: it must be a power of two from %d to %d", d.block, sectorSize, maxBlock)
	}
}

// close closes the open logs and then the Device.
func (d *device) close() {
	for _, l := range slices.Collect(maps.Keys(d.handles)) {
		l.close()
	}
	if closing := d.real; closing != nil {
		d.real = nil
		d.Must(closing.Close(), "Device.Close")
	}
}

// reopen leaves all logs closed.
func (d *device) reopen() {
	d.close()
	d.open("opening the storage again after Device.Close, which must release it,")
}

// wantLogs checks List. The rule is what a wrong answer breaks.
func (d *device) wantLogs(rule string, want ...string) {
	got, err := d.real.List()
	d.Must(err, "List")
	if got, want := slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		d.Failf("List returned %q, want %q: %s", got, want, rule)
	}
}

func (d *device) remove(name string) { d.Must(d.real.Remove(name), "Remove(%q)", name) }

// log is a Log under test, beside what it should hold. Its methods count in
// blocks.
type log struct {
	*device
	name   string
	handle core.Log // Nil while closed.
	want   []byte
}

// create makes a log of so many blocks of zeros.
func (d *device) create(name string, blocks int) *log {
	handle, err := d.real.Create(name)
	d.Must(err, "Create(%q)", name)
	l := &log{device: d, name: name}
	l.attach(handle)
	l.wantSize("Create must make an empty log")
	if blocks > 0 {
		l.resize(blocks)
	}
	return l
}

// filled makes a log of so many blocks, all written and synced.
func (d *device) filled(name string, blocks int) *log {
	l := d.create(name, blocks)
	l.write(0, blocks)
	l.sync()
	return l
}

// find opens a log that should hold what another handle was given.
func (d *device) find(like *log, rule string) *log {
	handle, err := d.real.Open(like.name)
	if err != nil {
		d.Failf("Open(%q) failed with %q: %s", like.name, err, rule)
	}
	l := &log{device: d, name: like.name, want: bytes.Clone(like.want)}
	l.attach(handle)
	return l
}

// wantLog checks that a closed log still holds what it was given.
func (d *device) wantLog(like *log, rule string) {
	l := d.find(like, rule)
	l.verify(rule)
	l.close()
}

func (l *log) attach(handle core.Log) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.handle, l.handles[l] = handle, struct{}{}
}

func (l *log) close() {
	l.mu.Lock()
	delete(l.handles, l)
	l.mu.Unlock()
	closing := l.handle
	l.handle = nil
	l.Must(closing.Close(), "Close of log %q", l.name)
}

func (l *log) blocks() int { return len(l.want) / l.block }

func (l *log) sync() { l.Must(l.handle.Sync(), "Sync of log %q", l.name) }

func (l *log) resize(blocks int) {
	l.Must(l.tryResize(blocks), "Resize(%d) of log %q", blocks*l.block, l.name)
	l.wantSize("Size must return what Resize last set")
}

func (l *log) tryResize(blocks int) error {
	size := blocks * l.block
	if err := l.handle.Resize(int64(size)); err != nil {
		return err
	}
	kept := min(size, len(l.want))
	l.want = slices.Grow(l.want[:kept], size-kept)[:size]
	clear(l.want[kept:])
	return nil
}

// write stores new data, and returns the buffer that it was in.
func (l *log) write(first, blocks int) []byte {
	p := newData(l.name, first*l.block, blocks*l.block, l.block)
	copy(l.want[first*l.block:], p)
	n, err := l.handle.WriteAt(p, int64(first*l.block))
	l.wantWhole("WriteAt", first, len(p), n, err)
	return p
}

func (l *log) read(first, blocks int) []byte {
	p := newBuffer(blocks*l.block, l.block)
	scribble(p, untouched)
	n, err := l.handle.ReadAt(p, int64(first*l.block))
	l.wantWhole("ReadAt", first, len(p), n, err)
	return p
}

func (l *log) wantWhole(method string, first, length, n int, err error) {
	l.Must(err, "%s of %d bytes at offset %d of log %q", method, length, first*l.block, l.name)
	if n != length {
		l.Failf("%s of %d bytes returned %d and no error: it must return len(p) or an error", method, length, n)
	}
}

func (l *log) wantSize(rule string) {
	if got := l.handle.Size(); got != int64(len(l.want)) {
		l.Failf("log %q has the size %d, want %d: %s", l.name, got, len(l.want), rule)
	}
}

// verify checks the size and all content.
func (l *log) verify(rule string) {
	l.wantSize(rule)
	if l.blocks() > 0 {
		l.verifyBlocks(0, l.blocks(), rule)
	}
}

func (l *log) verifyBlocks(first, blocks int, rule string) {
	got, want := l.read(first, blocks), l.want[first*l.block:]
	if bytes.HasPrefix(want, got) {
		return
	}
	for at := 0; at < len(got); at += sectorSize {
		if got, want := got[at:][:sectorSize], want[at:][:sectorSize]; !bytes.Equal(got, want) {
			l.Failf("offset %d of log %q reads as %s: %s", first*l.block+at, l.name, contrast(got, want), rule)
		}
	}
}
