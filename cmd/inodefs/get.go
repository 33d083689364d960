package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

func init() { register(newGet) }

func newGet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get IMAGE PATH HOSTPATH",
		Short: "Copy a file or a tree out of an image",
		Long: `Copy a file or a tree out of an image, as cp -a does. If HOSTPATH is a folder the
copy goes into it; otherwise HOSTPATH becomes the copy. / and DIRECTORY/. stand
for the contents. Nothing in the image can make a file land outside HOSTPATH.`,
		Example: "  inodefs get disk.img /notes.txt .\n  inodefs get disk.img / everything",
		Args:    cli.Args("IMAGE", "PATH", "HOSTPATH"),
	}
	return readsImage(cmd, func(files *fsys.FS, args []string) error {
		return copyTree(cmd, args[0], transfer.ToHost(args[2]), transfer.FromFS(files, args[1]))
	})
}
