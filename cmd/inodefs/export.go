package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

func init() { register(newExport) }

func newExport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export IMAGE [PATH]",
		Short: "Write a tree of an image to standard output as a tar",
		Long: `Write a tree of an image, by default all of it, to standard output as a tar.
Members are named from PATH, as ./NAME. Owners, times to the nanosecond, links,
devices, extended attributes, ACLs and holes are kept, as GNU tar records them.`,
		Example: "  inodefs export disk.img | zstd > disk.tar.zst\n  inodefs export disk.img /project | tar -x -C project",
		Args:    cli.Args("IMAGE", "[PATH]"),
	}
	return readsImage(cmd, func(files *fsys.FS, args []string) error {
		if cli.IsTerminal(cmd.OutOrStdout()) {
			return cli.Usagef("a tar is not written to a terminal: send it to a file or a pipe")
		}
		return copyTree(cmd, args[0], transfer.ToTar(cmd.OutOrStdout()), transfer.FromFS(files, pathOrRoot(args)))
	})
}
