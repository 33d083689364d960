//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

const (
	devicePath = "/dev/fuse"
	subtype    = "inodefs"
	fsType     = "fuse." + subtype
)

// attach mounts a new connection on dir and returns its descriptor. It asks the
// kernel first, and fusermount3 if that takes more privilege than it has.
func attach(dir string, opts *Options) (int, error) {
	dev, err := unix.Open(devicePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch err {
	case nil:
	case unix.ENOENT, unix.ENODEV, unix.ENXIO:
		return -1, fmt.Errorf("%s: %w; run 'modprobe fuse', or start the container with --device %[1]s", devicePath, err)
	case unix.EACCES, unix.EPERM:
		return -1, fmt.Errorf("%s: %w; ask the administrator for read and write access to it", devicePath, err)
	default:
		return -1, fmt.Errorf("%s: %w", devicePath, err)
	}

	data := fmt.Sprintf("fd=%d,rootmode=%o,user_id=%d,group_id=%d,%s",
		dev, unix.S_IFDIR, os.Geteuid(), os.Getegid(), strings.Join(opts.fuseWords(), ","))
	err = unix.Mount(opts.Source, dir, fsType, opts.mountFlags(), data)
	if err == nil {
		return dev, nil
	}
	_ = unix.Close(dev) // never used
	if errors.Is(err, os.ErrPermission) {
		return attachByHelper(dir, opts)
	}
	return -1, err
}

// detach unmounts dir. If lazy, files may be open, and stay usable.
func detach(dir string, lazy bool) error {
	err := unix.Unmount(dir, unix.UMOUNT_NOFOLLOW|int(when(lazy, uint32(unix.MNT_DETACH))))
	if errors.Is(err, os.ErrPermission) {
		return detachByHelper(dir, lazy)
	}
	return err
}

// fuseWords are the options that FUSE itself reads.
func (o *Options) fuseWords() []string {
	words := []string{"default_permissions", fmt.Sprint("max_read=", maxRead)}
	if o.AllowOther {
		words = append(words, "allow_other")
	}
	return words
}

func (o *Options) mountFlags() uintptr {
	return when[uintptr](o.ReadOnly, unix.MS_RDONLY) |
		when[uintptr](!o.SUID, unix.MS_NOSUID) |
		when[uintptr](!o.Dev, unix.MS_NODEV) |
		when[uintptr](o.NoExec, unix.MS_NOEXEC) |
		when[uintptr](o.Sync, unix.MS_SYNCHRONOUS) |
		when[uintptr](o.NoDirAtime, unix.MS_NODIRATIME) |
		when[uintptr](o.Atime == fsys.NoAtime, unix.MS_NOATIME) |
		when[uintptr](o.Atime == fsys.StrictAtime, unix.MS_STRICTATIME)
}
