package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

func newFormatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "format PATH",
		Short: "Prepare a block device or an image file for the raw backend",
		Long: `Make an empty store of a block device or an image file, for the raw backend.

It refuses a target that holds a file system, a partition table, swap, an LVM,
LUKS or RAID signature, a ramkeep store or other data, unless --force is given.
It always refuses one that is mounted or in use.`,
		Example: `  ramkeep format /dev/disk/by-partlabel/ramkeep
  ramkeep format logs.img --size 4GiB
  ramkeep serve --set device.kind=raw --set device.raw.path=logs.img --set node.data_dir=ramkeep-raw`,
		Args: cobra.ExactArgs(1),
	}
	var size config.Size
	cmd.Flags().TextVar(&size, "size", size, "make PATH an image file of this `SIZE`, such as 4GiB")
	force := cmd.Flags().Bool("force", false, "destroy what PATH holds")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("size") && size < raw.MinSize {
			return usageErrorf("--size is %v: want at least %v", size, config.Size(raw.MinSize))
		}
		capacity, err := raw.Format(args[0], raw.FormatOptions{Size: int64(size), Force: *force})
		switch {
		case errors.Is(err, raw.ErrNotBlank):
			return fmt.Errorf("%w; check the path, and add --force if that may go", err)
		case errors.Is(err, core.ErrNotFound):
			return fmt.Errorf("%w; check the path, or add --size to create an image file", err)
		case err != nil:
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "formatted %s: %.1f MiB for logs\n", args[0], float64(capacity)/(1<<20))
		return err
	}
	return cmd
}
