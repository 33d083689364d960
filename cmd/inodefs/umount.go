//go:build linux

package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

func init() { register(newUmount) }

func newUmount() *cobra.Command {
	return &cobra.Command{
		Use:   "umount DIR",
		Short: "Unmount an image, and wait until it is final",
		Long: `Unmount the image on a directory. Unlike umount(8), the command returns only when
the daemon has made its last write, so that the image may be copied.`,
		Args: cli.Args("DIR"),
		RunE: func(_ *cobra.Command, args []string) error { return fusefs.Unmount(args[0]) },
	}
}
