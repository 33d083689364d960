//go:build linux

package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/daemon"
)

func init() { register(newRun) }

func newRun() *cobra.Command {
	var (
		config  daemon.Config
		options []string
	)
	cmd := &cobra.Command{
		Use:   "run IMAGE DIR -- COMMAND...",
		Short: "Run a command with an image mounted for it alone",
		Long: `Run a command with an image mounted on a directory, and close the image when the
command ends. Only the command and its children see the mount. It needs neither
root nor fusermount3, but /dev/fuse and user namespaces.

Signals are passed on, and the status is the command's, or 128 plus the number of
the signal that ended it. It is 125 if inodefs fails, 126 if the command cannot
be run, and 127 if it is not found.`,
		Example: `  inodefs run work.img mnt -- make -C mnt/src
  inodefs run -o ro data.img /data -- python3 train.py`,
		Args: func(cmd *cobra.Command, args []string) error {
			// The command's own arguments may be empty.
			if err := cli.Args("IMAGE", "DIR", "COMMAND")(cmd, args[:min(len(args), 3)]); err != nil {
				return err
			}
			if cmd.ArgsLenAtDash() != 2 {
				return cli.Usagef("put -- between DIR and COMMAND")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			config.Image, config.Dir = args[0], args[1]
			if err := setMountOptions(&config, options, cmd); err != nil {
				return err
			}
			return config.Run(args[2:])
		},
	}
	config.Place.Register(cmd.Flags())
	cmd.Flags().StringArrayVarP(&options, "options", "o", nil, "mount `OPTIONS`, as 'inodefs mount --help' lists them")
	cli.SetStatuses(cmd, daemon.StatusFailure, daemon.StatusFailure)
	return cmd
}
