//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const mountTable = "/proc/self/mountinfo"

// A mountpoint is a directory, with what is uppermost of the mounts on it.
type mountpoint struct {
	path   string // absolute, with no symbolic links
	fsType string // empty if nothing is mounted
	device string // MAJOR:MINOR, which no other mounted filesystem has

	readOnly bool   // the filesystem, and not only this mount of it
	words    string // the options of both, separated by commas
}

// findMountpoint asks nothing of a filesystem mounted on dir, which may be dead
// or another user's.
func findMountpoint(dir string) (mountpoint, error) {
	if dir == "" {
		return mountpoint{}, unix.ENOENT
	}
	fd, err := unix.Open(filepath.Clean(dir), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return mountpoint{}, err
	}
	path, err := os.Readlink(fmt.Sprint("/proc/self/fd/", fd))
	_ = unix.Close(fd) // names the directory, and no more
	if err != nil {
		return mountpoint{}, errors.New("cannot resolve it without /proc; mount that first")
	}
	return lookUpMountpoint(path)
}

// lookUpMountpoint is findMountpoint for a path that is resolved already.
func lookUpMountpoint(path string) (mountpoint, error) {
	table, err := os.ReadFile(mountTable)
	return parseMountinfo(string(table), path), err
}

var unescapeMountinfo = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\043`, "#", `\134`, `\`)

// eachMount yields the mounts of a table laid out as in proc_pid_mountinfo(5), with
// their sources. Of those on one directory the uppermost comes last.
func eachMount(table string) iter.Seq2[mountpoint, string] {
	return func(yield func(mountpoint, string) bool) {
		for line := range strings.Lines(table) {
			before, after, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " - ")
			mount, filesystem := strings.Split(before, " "), strings.Split(after, " ")
			if len(mount) < 6 || len(filesystem) < 3 {
				continue
			}
			m := mountpoint{
				path: unescapeMountinfo.Replace(mount[4]), fsType: filesystem[0], device: mount[2],
				readOnly: strings.HasPrefix(filesystem[2], "ro,"), words: mount[5] + "," + filesystem[2],
			}
			if !yield(m, unescapeMountinfo.Replace(filesystem[1])) {
				return
			}
		}
	}
}

// parseMountinfo finds path in a mount table.
func parseMountinfo(table, path string) mountpoint {
	found := mountpoint{path: path}
	for m := range eachMount(table) {
		if m.path == path {
			found = m
		}
	}
	return found
}

// Mounts returns the source of each volume that is mounted in the caller's
// namespace, by its mount point. It leaves out one that another mount covers there.
func Mounts() (map[string]string, error) {
	table, err := os.ReadFile(mountTable)
	sources := map[string]string{}
	for m, source := range eachMount(string(table)) {
		if sources[m.path] = source; m.fsType != fsType {
			delete(sources, m.path)
		}
	}
	return sources, err
}

// dead reports whether the mount has lost its server. No statfs is ever cached.
func (m mountpoint) dead() bool {
	return isDisconnected(unix.Statfs(m.path, new(unix.Statfs_t)))
}

func isDisconnected(err error) bool {
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// useRoot opens the mount's root for as long as use runs.
func (m mountpoint) useRoot(use func(fd int) error) error {
	fd, err := unix.Open(m.path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	return errors.Join(use(fd), unix.Close(fd))
}

// readAhead is the window, in KiB, in which the kernel reads a file ahead.
const readAhead = "2048"

// widenReadAhead raises the window from the kernel's 128 KiB. Only root may,
// and the mount works without it.
func (m mountpoint) widenReadAhead() {
	_ = os.WriteFile("/sys/class/bdi/"+m.device+"/read_ahead_kb", []byte(readAhead), 0)
}
