//go:build linux || darwin

package transfer

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

func hostAttr(info fs.FileInfo) (attr fsys.Attr, id fileID) {
	st := info.Sys().(*syscall.Stat_t)
	attr = fsys.Attr{
		Mode: fsys.Mode(st.Mode), UID: st.Uid, GID: st.Gid,
		Size: st.Size, Allocated: st.Blocks * 512,
		Atime: accessTime(st), Mtime: info.ModTime(),
	}
	if kind := attr.Mode.Type(); kind == fsys.TypeChar || kind == fsys.TypeBlock {
		device := widen(st.Rdev)
		attr.Device = fsys.DeviceNumber{Major: unix.Major(device), Minor: unix.Minor(device)}
	}
	if st.Nlink > 1 && !info.IsDir() {
		id = fileID{widen(st.Dev), st.Ino}
	}
	return attr, id
}

// widen converts a dev_t, whose type differs between systems.
func widen[T int32 | uint32 | uint64](device T) uint64 { return uint64(device) }

// A hostFile is a file open for reading. It is a bare descriptor, because an
// os.File costs as many system calls again as a small file needs.
type hostFile int

// openForReading neither follows a link nor waits on a FIFO that has taken
// the file's place.
func openForReading(path string) (hostFile, error) {
	for {
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
		if !errors.Is(err, unix.EINTR) {
			return hostFile(fd), err
		}
	}
}

func (f hostFile) ReadAt(p []byte, off int64) (done int, err error) {
	for done < len(p) {
		n, err := unix.Pread(int(f), p[done:], off+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, err
		case n == 0:
			return done, io.EOF
		default:
			done += n
		}
	}
	return done, nil
}

func (f hostFile) nextData(off int64) (int64, error) { return unix.Seek(int(f), off, unix.SEEK_DATA) }
func (f hostFile) nextHole(off int64) (int64, error) { return unix.Seek(int(f), off, unix.SEEK_HOLE) }
func (f hostFile) Close() error                      { return unix.Close(int(f)) }

func makeSpecial(path string, spec fsys.Spec) error {
	if spec.Mode.Type() == fsys.TypeFIFO {
		return unix.Mkfifo(path, uint32(spec.Mode&fsys.PermMask))
	}
	return unix.Mknod(path, uint32(spec.Mode), int(unix.Mkdev(spec.Device.Major, spec.Device.Minor)))
}

// hardLink is linkat(2), since link(2) follows a symbolic link on some systems.
func hardLink(old, path string) error { return unix.Linkat(unix.AT_FDCWD, old, unix.AT_FDCWD, path, 0) }

func setHostAttr(path string, change fsys.Change) error {
	switch {
	case change.Fields == fsys.ChangeUID && change.UID != math.MaxUint32:
		return os.Lchown(path, int(change.UID), -1)
	case change.Fields == fsys.ChangeGID && change.GID != math.MaxUint32:
		return os.Lchown(path, -1, int(change.GID))
	case change.Fields&(fsys.ChangeUID|fsys.ChangeGID) != 0:
		return unix.EINVAL // to the host this id means "leave it"
	case change.Fields&fsys.ChangeMode != 0:
		if err := unix.Chmod(path, uint32(change.Mode&fsys.PermMask)); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	if change.Fields&fsys.ChangeMtime == 0 {
		return nil
	}
	atime, atimeErr := unix.TimeToTimespec(change.Atime)
	mtime, mtimeErr := unix.TimeToTimespec(change.Mtime)
	if err := cmp.Or(atimeErr, mtimeErr); err != nil {
		return err
	}
	return unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{atime, mtime}, unix.AT_SYMLINK_NOFOLLOW)
}

func readHostXattrs(path string) (map[string][]byte, error) {
	list, err := readSized(func(p []byte) (int, error) { return unix.Llistxattr(path, p) })
	if len(list) == 0 {
		if errors.Is(err, errors.ErrUnsupported) {
			err = nil
		}
		return nil, err
	}
	xattrs := map[string][]byte{}
	for name := range strings.SplitSeq(strings.TrimSuffix(string(list), "\x00"), "\x00") {
		value, err := readSized(func(p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
		if err != nil {
			return nil, err
		}
		xattrs[hostNamespace+name] = value
	}
	return xattrs, nil
}

// readSized makes a call that, given no buffer, says how large a one it needs.
func readSized(call func([]byte) (int, error)) ([]byte, error) {
	for {
		size, err := call(nil)
		if err != nil || size == 0 {
			return nil, err
		}
		p := make([]byte, size)
		if size, err = call(p); err == nil {
			return p[:size], nil
		}
		if !errors.Is(err, unix.ERANGE) {
			return nil, err
		}
	}
}

func (p *hostPlace) hasXattr(name string) bool {
	return reach(p.path, func(path string) error {
		_, err := unix.Lgetxattr(path, name, nil)
		return err
	}) == nil
}

func (p *hostPlace) setXattr(name string, value []byte) error {
	name, ok := strings.CutPrefix(name, hostNamespace)
	if !ok {
		return errors.ErrUnsupported
	}
	return reach(p.path, func(path string) error {
		err := unix.Lsetxattr(path, name, value, 0)
		if errors.Is(err, unix.ENOSPC) {
			// Such is ext4's answer once a file's attributes outgrow one block.
			var disk unix.Statfs_t
			if unix.Statfs(path[:strings.LastIndexByte(path, '/')+1], &disk) == nil && disk.Bavail > 0 {
				return unix.E2BIG
			}
		}
		return err
	})
}

func (p *hostPlace) removeXattr(name string) error {
	return reach(p.path, func(path string) error { return unix.Lremovexattr(path, name) })
}
