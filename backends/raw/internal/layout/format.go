package layout

import "github.com/ramkeep/ramkeep/backends/internal/contract"

// Format writes an empty store. Pages are written only once they are needed, so
// it takes no longer on a large device.
//
// The old headers go first and the new ones come last, so a power loss never
// leaves a header beside an index that is not its own.
func Format(image Image, h Header) error {
	roots := contract.AlignedBuffer(int(h.BlockSize))
	root{}.encode(roots)
	for _, step := range []struct {
		block  []byte
		offset func(side int) int64
	}{
		{contract.AlignedBuffer(int(h.BlockSize)), h.offset},
		{roots, h.indexOffset},
		{h.block(), h.offset},
	} {
		for side := range 2 {
			if _, err := image.WriteAt(step.block, step.offset(side)); err != nil {
				return err
			}
		}
		if err := image.Sync(); err != nil {
			return err
		}
	}
	return nil
}
