//go:build linux

package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

func init() { register(newUmount) }

func newUmount() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "umount DIR|IMAGE",
		Short: "Unmount an image, and wait until it is final",
		Long: `Unmount an image, named by its mount point or by itself. The command returns only
when the daemon has made its last write, so that the image may be copied.`,
		Example: `  inodefs umount mnt
  inodefs umount data.img`,
		Args: cli.Args("DIR"),
	}
	lazy := cmd.Flags().BoolP("lazy", "l", false, "detach the mount now, even if it is in use, and do not wait")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		defer cli.Waiting(cmd.ErrOrStderr(), args[0], "for the last changes to reach the disk")()
		unmount := fusefs.Unmount
		if *lazy {
			unmount = fusefs.Detach
		}
		// It is tried as a directory first, since a stat could hang on a mount.
		if !image.IsRemote(args[0]) {
			if err := unmount(args[0]); !errors.Is(err, syscall.ENOTDIR) {
				return err
			}
		}
		dir, err := mountPointOf(args[0])
		if err != nil {
			return err
		}
		return unmount(dir)
	}
	return cmd
}

// mountPointOf returns the one directory that an image is mounted on.
func mountPointOf(name string) (string, error) {
	sources, err := fusefs.Mounts()
	if err != nil {
		return "", err
	}
	maps.DeleteFunc(sources, func(_, source string) bool { return source != name && !sameFile(source, name) })
	switch dirs := slices.Sorted(maps.Keys(sources)); len(dirs) {
	case 0:
		return "", fmt.Errorf("%s: not a directory, nor an image that is mounted; name the mount point, which 'findmnt -t fuse.inodefs' lists", name)
	case 1:
		return dirs[0], nil
	default:
		return "", fmt.Errorf("%s: it is mounted on %s; name one of them", name, strings.Join(dirs, " and "))
	}
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
