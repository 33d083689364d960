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

func (f *File) measure() (int64, error) { return f.file.Seek(0, io.SeekEnd) }

func (f *File) flush() error {
	return f.control(func(fd uintptr) error { return unix.Fdatasync(int(fd)) })
}

func (f *File) discard(off, length int64) error {
	return f.control(func(fd uintptr) error {
		if f.regular {
			return unix.Fallocate(int(fd), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length)
		}
		span := [2]uint64{uint64(off), uint64(length)}
		switch _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, unix.BLKDISCARD, uintptr(unsafe.Pointer(&span))); errno {
		case 0:
			return nil
		case unix.EINVAL, unix.ENOTTY: // not aligned to the device's sectors, or not offered
			return errors.ErrUnsupported
		default:
			return errno
		}
	})
}
