package layout

import "github.com/ramkeep/ramkeep/backends/internal/contract"

// Format writes an empty store. Pages are written only once they are needed, so
// it takes no longer on a large device.
//
// The old headers go first and the new ones come last, so a power loss never
// leaves a header beside an index that is not its own.
func Format(image Image, h Header) error {
	root0, zeros := contract.AlignedBuffer(int(h.BlockSize)), contract.AlignedBuffer(int(h.BlockSize))
	root{}.encode(root0)
	headers, roots := []int64{h.offset(0), h.offset(1)}, []int64{}
	for _, p := range places {
		roots = append(roots, h.indexOffset(p))
	}
	for _, step := range []struct {
		block   []byte
		offsets []int64
	}{{zeros, headers}, {root0, roots}, {h.block(), headers}} {
		for _, offset := range step.offsets {
			if _, err := image.WriteAt(step.block, offset); err != nil {
				return err
			}
		}
		if err := image.Sync(); err != nil {
			return err
		}
	}
	return nil
}
