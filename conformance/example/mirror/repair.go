package mirror

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"unsafe"

	"github.com/ramkeep/ramkeep/core"
)

// repairStep is how much is compared at once: a multiple of every block size.
const repairStep = 1 << 20

// repair durably makes the copy equal to the original. It writes only what
// differs, so at no moment does the copy lack anything that both had.
func (p *pair) repair(ctx context.Context) error {
	names, errOriginal := p.halves[original].List()
	copied, errCopy := p.halves[replica].List()
	if err := errors.Join(errOriginal, errCopy); err != nil {
		return err
	}
	for _, name := range copied {
		if !slices.Contains(names, name) {
			if err := p.halves[replica].Remove(name); err != nil {
				return err
			}
		}
	}
	buffers := [2][]byte{p.buffer(), p.buffer()}
	for _, name := range names {
		if err := p.repairLog(ctx, name, buffers); err != nil {
			return err
		}
	}
	return nil
}

func (p *pair) repairLog(ctx context.Context, name string, buffers [2][]byte) (err error) {
	from, err := p.halves[original].Open(name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	to, err := p.halves[replica].Open(name)
	if errors.Is(err, core.ErrNotFound) {
		to, err = p.halves[replica].Create(name)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, to.Close()) }()

	if err := to.Resize(from.Size()); err != nil {
		return err
	}
	for off := int64(0); off < from.Size(); off += repairStep {
		length := min(repairStep, from.Size()-off)
		want, got := buffers[original][:length], buffers[replica][:length]
		_, errFrom := from.ReadAt(want, off)
		_, errTo := to.ReadAt(got, off)
		if err := errors.Join(ctx.Err(), errFrom, errTo); err != nil {
			return err
		}
		if !bytes.Equal(want, got) {
			if _, err := to.WriteAt(want, off); err != nil {
				return err
			}
		}
	}
	return errors.Join(from.Sync(), to.Sync())
}

// buffer returns repairStep bytes at an address that both halves accept.
func (p *pair) buffer() []byte {
	memory := make([]byte, repairStep+p.BlockSize())
	address := uintptr(unsafe.Pointer(unsafe.SliceData(memory)))
	return memory[-address&uintptr(p.BlockSize()-1):][:repairStep]
}
