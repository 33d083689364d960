package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

func init() {
	helpers["mount.inodefs"] = newMountHelper
	helpers["mount.fuse.inodefs"] = newMountHelper // for the type that the mount table shows
}

func newMountHelper() *cobra.Command {
	cmd := newMount()
	cmd.Use = "mount.inodefs IMAGE DIR"
	cmd.Long += "\n\nThis is 'inodefs mount' as mount(8) runs it, for -t inodefs or a line in fstab."
	cmd.Example = "  mount -t inodefs -o allow_other /srv/disk.img /mnt"
	reletter(cmd, map[string]string{"foreground": ""})
	flags := cmd.Flags()
	flags.BoolP("sloppy", "s", false, "ignore options that are unknown")
	fake := flags.BoolP("fake", "f", false, "do not mount")
	flags.BoolP("no-mtab", "n", false, "ignored")
	flags.BoolP("verbose", "v", false, "ignored")
	flags.StringP("types", "t", "", "ignored, whatever the `TYPE`")
	namespace := flags.StringP("namespace", "N", "", "refused: enter the `NAMESPACE` with nsenter(1)")

	mount := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case *namespace != "":
			return cli.Usagef("cannot mount in another namespace; run mount there with nsenter")
		case *fake:
			return nil
		}
		return mount(cmd, args)
	}
	cli.SetStatuses(cmd, 32, 1) // as in mount(8)
	return cmd
}
