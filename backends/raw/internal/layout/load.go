package layout

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/core"
)

// What a [core.DamageError] names in place of a log. No log can have these names.
const (
	HeaderName = "(raw header)"
	indexName  = "(raw index)"
)

// ErrNoStore reports an image that shows no trace of a store.
var ErrNoStore = errors.New("it holds no ramkeep store")

// Store is what [Load] found.
type Store struct {
	Header Header
	Index  *Index
	Logs   map[string]extent.Chain
	Free   *extent.Free
	// Damage is what was wrong in one copy, and made up for by the other.
	Damage []*core.DamageError

	image Image
	// staleHeaders has offsets.
	staleHeaders []int64
	staleCopies  []place
	// unreadable is the last error of a read.
	unreadable error
}

// Load reads a store, and writes nothing. The image's I/O needs the given alignment.
func Load(image Image, alignment int) (*Store, error) {
	s := &Store{image: image}
	err := s.loadHeader(alignment)
	if err == nil && s.Header.BlockSize < int64(alignment) {
		err = fmt.Errorf("the store has blocks of %d bytes, but this device needs %d: export the chunks on the old device and import them here",
			s.Header.BlockSize, alignment)
	}
	if err == nil {
		err = s.loadIndex()
	}
	if err != nil {
		if errors.Is(err, ErrNoStore) && s.unreadable != nil {
			return nil, s.unreadable
		}
		return nil, errors.Join(err, s.unreadable)
	}
	return s, nil
}

// Repair makes all copies of the header and the index whole, equal and durable,
// as [Index.Commit] needs them.
func (s *Store) Repair() error {
	// A process that was killed may have left the good copy unsynced.
	if err := s.image.Sync(); err != nil {
		return err
	}
	for _, offset := range s.staleHeaders {
		if _, err := s.image.WriteAt(s.Header.block(), offset); err != nil {
			return err
		}
		if err := s.image.Sync(); err != nil {
			return err
		}
	}
	for _, p := range s.staleCopies {
		if err := s.Index.write(p, 0, 1+s.Index.root.pages); err != nil {
			return err
		}
		if err := s.image.Sync(); err != nil {
			return err
		}
	}
	return nil
}

// read gives zeros for the blocks that cannot be read, so that a bad sector is
// damage like any other, and writing the block again can mend it.
func (s *Store) read(off, length, blockSize int64) []byte {
	buf := contract.AlignedBuffer(int(length))
	if _, err := s.image.ReadAt(buf, off); err == nil {
		return buf
	}
	for at := int64(0); at < length; at += blockSize {
		if _, err := s.image.ReadAt(buf[at:at+blockSize], off+at); err != nil {
			s.unreadable = err
			clear(buf[at : at+blockSize])
		}
	}
	return buf
}

func (s *Store) loadHeader(alignment int) error {
	size := s.image.Size() &^ (Grain - 1)
	if size == 0 {
		// Too small for a store, but it may be what is left of one.
		return withoutHeader(s.read(0, s.image.Size()&^(MinBlockSize-1), MinBlockSize), nil)
	}
	// The second grain has the root of the index if blocks are as large as grains.
	head := s.read(0, min(size, 2*Grain), MinBlockSize)
	tail := s.read(size-Grain, Grain, MinBlockSize)
	h, found, err := s.findHeader(head, tail, alignment)
	switch {
	case err != nil:
		return err
	case !found:
		return withoutHeader(head, tail)
	case h.Size > size:
		return &core.DamageError{Log: HeaderName, Offset: size,
			Reason: fmt.Sprintf("the store was formatted with %d bytes, but only %d are left", h.Size, s.image.Size())}
	}

	s.Header = h
	record := h.block()[:recordSize]
	if h.Size < size {
		// The device was enlarged. A third header at its new end leads to the store
		// if the first is lost, and keeps it from passing for blank.
		if !bytes.HasPrefix(tail, record) {
			s.staleHeaders = append(s.staleHeaders, size-Grain)
		}
		tail = s.read(h.offset(1), Grain, MinBlockSize)
	}
	for side, stored := range [][]byte{head, tail} {
		if !bytes.HasPrefix(stored, record) {
			s.staleHeaders = append(s.staleHeaders, h.offset(side))
			s.Damage = append(s.Damage, &core.DamageError{Log: HeaderName, Offset: h.offset(side), Reason: "one copy fails its checksum"})
		}
	}
	return nil
}

// findHeader looks at the start, at the end, and where the end may have been.
func (s *Store) findHeader(head, tail []byte, alignment int) (h Header, found bool, err error) {
	for _, stored := range [][]byte{head, tail} {
		if h, found, err = parseHeader(stored); found || err != nil {
			return h, found, err
		}
	}
	if offsets := EarlierHeaders(s.image, alignment); len(offsets) > 0 {
		return parseHeader(s.read(offsets[0], Grain, MinBlockSize))
	}
	return Header{}, false, nil
}

// withoutHeader tells a store that lost both headers from an image that never
// had any, which its owner would go on to format.
func withoutHeader(head, tail []byte) error {
	traces := bytes.HasPrefix(head, []byte(HeaderMagic)) || bytes.HasPrefix(tail, []byte(HeaderMagic))
	for at := MinBlockSize; at < len(head); at *= 2 {
		// A root without pages is what a format leaves if it is cut short.
		if r, ok := parseRoot(head[at:]); ok && r.pages > 0 {
			traces = true
		}
	}
	if traces {
		return &core.DamageError{Log: HeaderName, Reason: "neither copy is sound; restore the device, or format it and refill it from a replica"}
	}
	return ErrNoStore
}
