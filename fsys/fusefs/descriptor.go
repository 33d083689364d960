//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A container runtime may open /dev/fuse and mount it itself, and name the
// descriptor where the mount point would stand. The server then knows no path to
// its mount, which may be in namespaces other than its own.

// fuseDevice is the number of /dev/fuse.
var fuseDevice = unix.Mkdev(10, 229)

// descriptorOf returns N if dir is /dev/fd/N, and that is an open /dev/fuse.
func descriptorOf(dir string) (fd int, ok bool) {
	number, ok := strings.CutPrefix(dir, "/dev/fd/")
	fd, err := strconv.Atoi(number)
	var stat unix.Stat_t
	return fd, ok && err == nil && unix.Fstat(fd, &stat) == nil &&
		stat.Mode&unix.S_IFMT == unix.S_IFCHR && uint64(stat.Rdev) == fuseDevice //nolint:unconvert // narrower on MIPS
}

// adopt serves the mount that was made with a descriptor, through a copy of it.
func adopt(vol fsys.Volume, fd int, opts *Options) (*Server, error) {
	switch {
	case opts.Idle != 0:
		return nil, errors.New("idle needs a mount point, and this is a descriptor")
	case opts.Sync:
		return nil, errors.New("only whoever mounted the descriptor can choose sync")
	case opts.ReadOnly && !isReadOnly(vol):
		return nil, errors.New("a descriptor is served read-only only if the volume is opened so")
	}
	// The kernel's greeting waits from the moment of mounting.
	greeting := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	if _, err := unix.Poll(greeting, 0); err != nil || greeting[0].Revents != unix.POLLIN {
		return nil, errNotNew
	}
	unix.CloseOnExec(fd)
	dev, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	s := &Server{beacon: openBeacon("")}
	// Linux tells which mount it is since 6.16.
	if _, rest, ok := strings.Cut(readProc("self", fmt.Sprint("fdinfo/", dev)), "fuse_connection:\t"); ok {
		s.at.device = "0:" + strings.TrimSpace(rest)
	}
	return s, s.serve(dev, vol, opts)
}

var errNotNew = errors.New("the descriptor is not that of a new FUSE mount")
