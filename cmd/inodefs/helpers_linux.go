package main

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

func init() {
	helpers["mount.inodefs"] = newMountHelper
	helpers["mount.fuse.inodefs"] = newMountHelper // for the type that the mount table shows
	helpers["umount.fuse.inodefs"] = newUmountHelper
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

func newUmountHelper() *cobra.Command {
	cmd := newUmount()
	cmd.Use = "umount.fuse.inodefs DIR"
	cmd.Long += "\n\nThis is 'inodefs umount' as umount(8) runs it. With -f, -r or -N it leaves the\nwork to umount(8), which does not wait."
	cmd.Example = "  umount /mnt"
	flags := cmd.Flags()
	force := flags.BoolP("force", "f", false, "cut the daemon off, even if it does not answer")
	readOnly := flags.BoolP("read-only", "r", false, "remount read-only if the mount is in use")
	namespace := flags.StringP("namespace", "N", "", "unmount in that `NAMESPACE`")
	flags.BoolP("no-mtab", "n", false, "ignored")
	flags.BoolP("verbose", "v", false, "ignored")
	flags.StringP("types", "t", "", "ignored, whatever the `TYPE`")

	unmount := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *force || *readOnly || *namespace != "" {
			const umount = "/bin/umount"
			err := syscall.Exec(umount, append([]string{"umount", "--internal-only"}, os.Args[1:]...), os.Environ())
			return fmt.Errorf("%s: %w", umount, err)
		}
		// To umount(8), removing one of several mounts is a success.
		err := unmount(cmd, args)
		if errors.Is(err, fusefs.ErrStillMounted) {
			return cli.Exit(0, err)
		}
		return err
	}
	cli.SetStatuses(cmd, 32, 1) // as in umount(8)
	return cmd
}
