package disk

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// The requests of <sys/disk.h> that give a block device's size.
const (
	getBlockSize  = 0x40046418
	getBlockCount = 0x40086419
)

// MarkClosing does nothing on macOS, where a second lock would collide with
// the first.
func (*File) MarkClosing() {}

func (*File) holderIsClosing() bool { return false }

func bootID() (string, error) { return unix.Sysctl("kern.bootsessionuuid") }

func (f *File) measure() (size, sector int64, err error) {
	if f.regular {
		size, err = f.file.Seek(0, io.SeekEnd)
		return size, 0, err
	}
	err = f.control(func(fd uintptr) error {
		unit, err := unix.IoctlGetInt(int(fd), getBlockSize)
		if err != nil {
			return err
		}
		count, err := unix.IoctlGetInt(int(fd), getBlockCount)
		size, sector = int64(unit)*int64(count), int64(unit)
		return err
	})
	return size, sector, err
}

// flush relies on Sync being F_FULLFSYNC, which empties the drive's cache too.
func (f *File) flush() error { return f.file.Sync() }

func (f *File) discard(off, length int64) error {
	if !f.regular {
		return errors.ErrUnsupported
	}
	return f.control(func(fd uintptr) error {
		// An fpunchhole_t is laid out as the beginning of an fstore_t.
		return unix.FcntlFstore(fd, unix.F_PUNCHHOLE, &unix.Fstore_t{Offset: off, Length: length})
	})
}
