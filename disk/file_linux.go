package disk

import (
	"errors"
	"io"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// closingByte is the offset, past the end of any image, whose record lock says
// that the file's holder is closing. Record locks are independent of flock(2).
const closingByte = 1 << 62

// MarkClosing tells those who find the file locked that the lock is about to
// go, however long the holder's last writes take: they get ErrClosing. It is
// advice, and does nothing where the host has no means for it.
func (f *File) MarkClosing() {
	mark := unix.Flock_t{Type: unix.F_RDLCK, Start: closingByte, Len: 1}
	_ = f.control(func(fd uintptr) error { return unix.FcntlFlock(fd, unix.F_OFD_SETLK, &mark) })
}

func (f *File) holderIsClosing() bool {
	probe := unix.Flock_t{Type: unix.F_WRLCK, Start: closingByte, Len: 1}
	err := f.control(func(fd uintptr) error { return unix.FcntlFlock(fd, unix.F_OFD_GETLK, &probe) })
	// On NFS a flock shows as a record lock on the whole file, which is no mark.
	return err == nil && probe.Type != unix.F_UNLCK && probe.Start == closingByte
}

func bootID() (string, error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id)), err
}

func (f *File) measure() (size, sector int64, err error) {
	if size, err = f.file.Seek(0, io.SeekEnd); err != nil || f.regular {
		return size, 0, err
	}
	err = f.control(func(fd uintptr) error {
		unit, err := unix.IoctlGetUint32(int(fd), unix.BLKSSZGET)
		sector = int64(unit)
		return err
	})
	return size, sector, err
}

func (f *File) flush() error {
	return f.control(func(fd uintptr) error { return unix.Fdatasync(int(fd)) })
}

func (f *File) discard(off, length int64) error {
	if f.regular {
		return f.control(func(fd uintptr) error {
			return unix.Fallocate(int(fd), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length)
		})
	}
	// A block device takes only whole sectors.
	start, end := (off+f.sector-1)/f.sector*f.sector, (off+length)/f.sector*f.sector
	if start >= end {
		return nil
	}
	// Through any descriptor but the exclusive one, the kernel fails with EBUSY
	// when a cached page that reaches into the range is being changed.
	return control(f.claim, func(fd uintptr) error {
		span := [2]uint64{uint64(start), uint64(end - start)}
		switch _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, unix.BLKDISCARD, uintptr(unsafe.Pointer(&span))); errno {
		case 0:
			return nil
		case unix.EINVAL, unix.ENOTTY:
			return errors.ErrUnsupported
		default:
			return errno
		}
	})
}
