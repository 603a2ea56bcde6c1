// Package transfer moves chunks between text files and a running cluster, for the
// import and export commands. docs/import-export.md describes the formats.
package transfer

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// Format is the layout of a file. It can be the value of a flag.
type Format string

const (
	// Detect lets an import choose by the first line.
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
}

// Tally counts what was exported, or imported and is durable. It can be read
// while the work runs.
type Tally struct {
	Chunks atomic.Int64
	// Bytes counts the values only.
	Bytes atomic.Int64
	// Displaced says that chunks without an ID had to give theirs up to later lines, and so
	// are not in the order of the file.
	Displaced atomic.Bool
}

func (t *Tally) add(chunks int, bytes int64) {
	t.Chunks.Add(int64(chunks))
	t.Bytes.Add(bytes)
}

// Chunks writes a number of chunks for people to read.
func Chunks(n int64) string {
	if n == 1 {
		return "1 chunk"
	}
	return fmt.Sprintf("%d chunks", n)
}
