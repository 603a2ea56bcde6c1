package mirror

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// stateFile lies beside the logs in each directory.
const stateFile = "mirror_state"

// state tells how a directory stands to the other. The zero value is that of one
// that has never been part of a mirror.
type state struct {
	// ID is the same in an original and all its copies.
	ID uint64
	// Run counts how often the mirror was opened.
	Run uint64
	// Clean says that the run ended with the two equal and synced.
	Clean bool
}

func readState(dir string) (s state, err error) {
	path := filepath.Join(dir, stateFile)
	encoded, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && len(encoded) == 0: // A crash can leave a new file empty.
		return state{}, nil
	case err != nil:
		return state{}, err
	}
	if _, err := binary.Decode(encoded, binary.LittleEndian, &s); err != nil {
		return state{}, fmt.Errorf("%s is damaged: go on with the other directory and an empty one: %w", path, err)
	}
	return s, nil
}

// write is durable, and atomic because the state lies within one sector.
func (s state) write(dir string) error {
	file, err := os.OpenFile(filepath.Join(dir, stateFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(binary.Write(file, binary.LittleEndian, s), file.Sync(), file.Close()); err != nil {
		return err
	}
	parent, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}
