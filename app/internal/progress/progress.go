// Package progress shows how far long work has come, on one line of a terminal.
// Files and pipes get nothing, so that logs stay clean.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	// interval is also the delay of the first line, so quick work shows none.
	interval = 200 * time.Millisecond
	// eraseLine returns to the first column and clears the row.
	eraseLine    = "\r\x1b[K"
	defaultWidth = 80
)

// Start redraws the result of describe on w a few times a second, if w is a
// terminal. describe runs on another goroutine, so the work itself pays only
// for an atomic counter.
//
// The returned function erases the line. Once it has returned, describe is not
// called again. It may be called more than once.
func Start(w io.Writer, describe func() string) (stop func()) {
	fd, ok := terminal(w)
	if !ok || os.Getenv("TERM") == "dumb" {
		return func() {}
	}
	return animate(w, describe, func() int {
		if width, _, err := term.GetSize(fd); err == nil && width > 0 {
			return width
		}
		return defaultWidth
	})
}

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	_, ok := terminal(w)
	return ok
}

func terminal(w io.Writer) (fd int, ok bool) {
	file, ok := w.(*os.File)
	if !ok {
		return 0, false
	}
	fd = int(file.Fd())
	return fd, term.IsTerminal(fd)
}

// animate ignores write errors: the work matters more than its display.
func animate(w io.Writer, describe func() string, width func() int) (stop func()) {
	quit := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for drawn := false; ; drawn = true {
			select {
			case <-ticker.C:
				// A line that wrapped could not be erased.
				_, _ = fmt.Fprintf(w, "%s%.*s", eraseLine, width()-1, describe())
			case <-quit:
				if drawn {
					_, _ = io.WriteString(w, eraseLine)
				}
				return
			}
		}
	})
	return sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
	})
}

// Bytes writes a size for people to read, such as "14.6 MiB".
func Bytes(n int64) string {
	const prefixes = "KMGTPE"
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	size, prefix := float64(n)/1024, 0
	for ; size >= 1024; prefix++ {
		size /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", size, prefixes[prefix])
}

// Count writes a number of things for people to read, such as "1 zone" or "2 zones".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
