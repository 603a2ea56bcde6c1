// Package transfer moves chunks between text files and a running cluster, for the
// import and export commands. docs/import-export.md describes the formats.
package transfer

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
)

// Format is the layout of a file. It can be the value of a flag.
type Format string

const (
	// Detect lets an import choose by the start of the file, and refuse one that is not text.
	Detect Format = ""
	// Lines makes each line a chunk.
	Lines Format = "lines"
	// JSONL has one JSON object per chunk, and can hold any bytes.
	JSONL Format = "jsonl"
)

func (f *Format) String() string { return string(*f) }

// Type names the choices in a command's help.
func (f *Format) Type() string { return "lines|jsonl" }

// Set takes the name of a format.
func (f *Format) Set(name string) error {
	if Format(name) != Lines && Format(name) != JSONL {
		return errors.New("want lines or jsonl")
	}
	*f = Format(name)
	return nil
}

// Options say with which node to talk, and in what format.
type Options struct {
	Address string
	Format  Format
	// Timeout is how long the node may stay silent, or the cluster unable to serve.
	Timeout time.Duration
	Login   login.Login
}

// Tally counts what was exported, or imported and is durable. It can be read
// while the work runs.
type Tally struct {
	// Chunks counts those that have IDs.
	Chunks, Names atomic.Int64
	// LeftOut counts the names that an import has found expired, or that an export's format cannot hold.
	LeftOut atomic.Int64
	// Bytes counts the values only.
	Bytes atomic.Int64
	// Displaced says that chunks without an ID had to give theirs up to later lines, and so
	// are not in the order of the file.
	Displaced atomic.Bool
}

func (t *Tally) add(e extent) {
	t.Chunks.Add(int64(e.chunks))
	t.Names.Add(int64(e.names))
	t.LeftOut.Add(int64(e.expired))
	t.Bytes.Add(e.bytes)
}

// Contents writes numbers of chunks and of names for people to read.
func Contents(chunks, names int64) string {
	switch {
	case names == 0:
		return Chunks(chunks)
	case chunks == 0:
		return Names(names)
	default:
		return Chunks(chunks) + " and " + Names(names)
	}
}

// Names writes a number of names for people to read.
func Names(n int64) string {
	if n == 1 {
		return "1 name"
	}
	return fmt.Sprintf("%d names", n)
}

// Chunks writes a number of chunks for people to read.
func Chunks(n int64) string {
	if n == 1 {
		return "1 chunk"
	}
	return fmt.Sprintf("%d chunks", n)
}
