package transfer

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const openFiles = "/proc/self/fd/"

// reach calls use with a path that names the same file and that the kernel will
// take. If the path is too long it opens a directory along it and goes on from
// there by way of /proc, since the calls for extended attributes take no directory.
func reach(path string, use func(path string) error) error {
	if len(path) < unix.PathMax {
		return use(path)
	}
	if unix.Access(openFiles, unix.F_OK) != nil {
		return unix.ENAMETOOLONG
	}
	const piece = unix.PathMax - 64 // which leaves room for the way through /proc
	dir := unix.AT_FDCWD
	closeDir := func() {
		if dir != unix.AT_FDCWD {
			_ = unix.Close(dir) // it only marked a place
		}
	}
	defer closeDir()
	for len(path) > piece {
		end := strings.LastIndexByte(path[:piece], '/')
		if end <= 0 {
			return unix.ENAMETOOLONG
		}
		next, err := unix.Openat(dir, path[:end], unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		closeDir()
		dir, path = next, strings.TrimLeft(path[end:], "/")
	}
	return use(openFiles + strconv.Itoa(dir) + "/" + path)
}
