package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
)

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store a file's chunks in a running cluster",
		Long: `Store a file's chunks in a running cluster, through any node. FILE may be - for
standard input. The exit status is 0 only once every chunk is durable.

  lines   each line is one chunk
  jsonl   what export writes: {"value":"text"} or {"value_base64":"..."} per line

Without --format, a file is jsonl if its name ends in .jsonl or its first line
is such a record with an "id" or a "name", and otherwise lines. A file that is
not text, such as a Redis dump or a compressed file, is refused.

A jsonl record with an "id" or a "name" keeps it, and replaces the chunk that has it.
So export and import are a full backup and restore. Other chunks get new IDs, in
order. A name whose "deadline_ms" has passed is left out.`,
		Example: `  ramkeep import words.txt --format lines
  gunzip < backup.jsonl.gz | ramkeep import -`,
		Args: cobra.ExactArgs(1),
	}
	flags := addTransferFlags(cmd, transfer.Detect)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		options, err := flags()
		if err != nil {
			return err
		}
		name := args[0]
		if name == "-" {
			return importText(cmd.Context(), cmd.InOrStdin(), options, cmd.ErrOrStderr())
		}
		if options.Format == transfer.Detect && strings.EqualFold(filepath.Ext(name), ".jsonl") {
			options.Format = transfer.JSONL
		}
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only read
		if info, err := file.Stat(); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a directory: name a file in it", name)
		}
		return importText(cmd.Context(), file, options, cmd.ErrOrStderr())
	}
	return cmd
}

func importText(ctx context.Context, text io.Reader, options transfer.Options, stderr io.Writer) error {
	var tally transfer.Tally
	start := time.Now()
	stop := progress.Start(stderr, func() string { return "importing: " + describeTally(&tally, start) })
	format, err := transfer.Import(ctx, text, options, &tally)
	stop()
	if err != nil {
		return err
	}
	summary := "imported " + describeTally(&tally, start)
	if format != options.Format {
		summary += ", read as " + string(format)
	}
	if expired := tally.LeftOut.Load(); expired > 0 {
		summary += "; left out " + transfer.Names(expired) + " whose deadline has passed"
	}
	if tally.Displaced.Load() {
		summary += `; lines without an "id" are not all in the order of the file, as some made way for later lines' IDs`
	}
	_, _ = fmt.Fprintln(stderr, summary) // the chunks are stored all the same
	return nil
}

// addTransferFlags gives a command the flags that import and export share. The
// result reads them once the command runs.
func addTransferFlags(cmd *cobra.Command, format transfer.Format) func() (transfer.Options, error) {
	node := addNodeFlags(cmd)
	cmd.Flags().Var(&format, "format", "the layout of the file")
	return func() (transfer.Options, error) {
		err := node.check()
		return transfer.Options{Address: *node.address, Format: format, Timeout: node.dialer.Timeout, Login: node.dialer.Login}, err
	}
}

func describeTally(tally *transfer.Tally, start time.Time) string {
	return fmt.Sprintf("%s (%s) in %.2f s",
		transfer.Contents(tally.Chunks.Load(), tally.Names.Load()), progress.Bytes(tally.Bytes.Load()), time.Since(start).Seconds())
}
