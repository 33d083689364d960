package disk

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

const noCopyOnWrite = 0x00800000 // FS_NOCOW_FL, which chattr +C sets

// keepsReserves reports whether fallocate(2) on the file's filesystem is both
// cheap and a promise. One that copies on write needs new space for each
// overwrite, and over a network the call first sends every cached write.
func (f *File) keepsReserves() bool {
	var host unix.Statfs_t
	if err := f.control(func(fd uintptr) error { return unix.Fstatfs(int(fd), &host) }); err != nil {
		return false
	}
	switch uint32(host.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
		return true
	case unix.BTRFS_SUPER_MAGIC:
		var flags uint32
		err := f.control(func(fd uintptr) (err error) {
			flags, err = unix.IoctlGetUint32(int(fd), unix.FS_IOC_GETFLAGS)
			return err
		})
		return err == nil && flags&noCopyOnWrite != 0
	}
	return false
}

func (f *File) reserve(off, length int64) error {
	if !f.keepsReserves() {
		return errors.ErrUnsupported
	}
	err := f.control(func(fd uintptr) error { return unix.Fallocate(int(fd), unix.FALLOC_FL_KEEP_SIZE, off, length) })
	// XFS wants the whole length free, even if it has nothing to allocate.
	if (errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT)) && f.allocated(off, off+length) {
		return nil
	}
	return err
}

// From <linux/fiemap.h>.
const (
	fiemapRequest = 0xC020660B
	extentShared  = 0x2000
)

// A fiemap is a struct fiemap, followed by one struct fiemap_extent.
type fiemap struct {
	start, length             uint64
	_, mapped, capacity, _    uint32
	extentStart, _, extentLen uint64
	_                         [2]uint64
	extentFlags               uint32
	_                         [3]uint32
}

// allocated reports whether the file has blocks of its own for all of a range.
// SEEK_HOLE cannot tell, since it takes reserved blocks for holes.
func (f *File) allocated(off, end int64) bool {
	for off < end {
		m := fiemap{start: uint64(off), length: uint64(end - off), capacity: 1}
		err := f.control(func(fd uintptr) error {
			if _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, fiemapRequest, uintptr(unsafe.Pointer(&m))); errno != 0 {
				return errno
			}
			return nil
		})
		next := int64(m.extentStart + m.extentLen)
		if err != nil || m.mapped == 0 || int64(m.extentStart) > off || next <= off || m.extentFlags&extentShared != 0 {
			return false
		}
		off = next
	}
	return true
}
