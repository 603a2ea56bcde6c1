// Package secret holds the clients' password.
package secret

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/textfile"
)

const (
	// Variable of the environment has the password, unless a file is named.
	Variable = "RAMKEEP_PASSWORD"
	// longest keeps AUTH a small request.
	longest = 1024
)

// Read returns the password in a file, or without one that in the environment. It is empty if there
// is none. No error quotes it.
func Read(path string) (string, error) {
	password, source := os.Getenv(Variable), Variable
	if path != "" {
		file, err := os.Open(path)
		if err != nil {
			return "", fmt.Errorf("read the password: %w", err)
		}
		defer func() { _ = file.Close() }() // It was only read.
		text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), 2*longest))
		if err != nil {
			return "", fmt.Errorf("read the password from %s: %w", path, err)
		}
		if password, source = strings.TrimRight(string(text), "\r\n"), path; password == "" {
			return "", fmt.Errorf("%s is empty: put the password in it", path)
		}
	}
	if len(password) > longest || strings.ContainsAny(password, "\r\n") {
		return "", fmt.Errorf("the password in %s must be one line of at most %d bytes", source, longest)
	}
	return password, nil
}

// Lock knows a password only by its hash. The zero value is open to all.
type Lock struct {
	sum [sha256.Size]byte
	set bool
}

// NewLock returns the lock for a password, or an open one if that is empty.
func NewLock(password string) Lock { return Lock{sha256.Sum256([]byte(password)), password != ""} }

// Open reports whether no password is needed.
func (l Lock) Open() bool { return !l.set }

// Opens takes a time that tells nothing of the password, not even its length.
func (l Lock) Opens(try []byte) bool {
	sum := sha256.Sum256(try)
	return subtle.ConstantTimeCompare(sum[:], l.sum[:]) == 1 || !l.set
}
