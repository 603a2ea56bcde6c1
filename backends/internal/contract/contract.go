// Package contract checks the caller's side of the [core.Device] contract, the
// same way for all backends.
package contract

import (
	"fmt"
	"io/fs"
	"strings"
	"unsafe"

	"github.com/ramkeep/ramkeep/core"
)

// The range of a Device's block size.
const (
	MinBlockSize = 512
	MaxBlockSize = 64 << 10
)

// ErrReadOnly is the answer of a read-only Device to every call that could
// change it.
var ErrReadOnly = fmt.Errorf("%w: the device was opened read-only", fs.ErrPermission)

// CheckName refuses what cannot be the name of a log.
func CheckName(name string) error {
	const alphabet = "abcdefghijklmnopqrstuvwxyz0123456789.-"
	if name == "" || len(name) > core.MaxLogName || name[0] == '.' || strings.Trim(name, alphabet) != "" {
		return fmt.Errorf("invalid name: want 1 to %d characters out of a-z, 0-9, '.' and '-', with no '.' first", core.MaxLogName)
	}
	return nil
}

// CheckSize refuses what cannot be the size of a log.
func CheckSize(size int64, blockSize int) error {
	if size < 0 || size%int64(blockSize) != 0 {
		return fmt.Errorf("want multiples of the block size, %d", blockSize)
	}
	return nil
}

// CheckTransfer refuses a read or write that is not aligned, or that reaches
// beyond a log of the given size.
func CheckTransfer(p []byte, offset, size int64, blockSize int) error {
	if err := CheckSize(offset|int64(len(p)), blockSize); err != nil {
		return err
	}
	if offset > size-int64(len(p)) {
		return fmt.Errorf("the log has only %d bytes", size)
	}
	if len(p) > 0 && uintptr(unsafe.Pointer(&p[0]))%uintptr(blockSize) != 0 {
		return fmt.Errorf("want a buffer whose address is a multiple of the block size, %d", blockSize)
	}
	return nil
}

// AlignedBuffer returns zeros at an address that suits every block size.
func AlignedBuffer(size int) []byte {
	buf := make([]byte, size+MaxBlockSize)
	skip := int(-uintptr(unsafe.Pointer(&buf[0])) % MaxBlockSize)
	return buf[skip : skip+size : skip+size]
}
