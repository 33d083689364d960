//go:build linux || darwin

package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

const noSpace = unix.ENOSPC

// acquire takes the file's lock. Where the host's filesystem has no locks it
// goes on without, and leaves Info.Lock empty to say so.
func (f *File) acquire() error {
	how := unix.LOCK_EX
	if f.readOnly {
		how = unix.LOCK_SH
	}
	err := f.control(func(fd uintptr) error { return unix.Flock(int(fd), how|unix.LOCK_NB) })
	switch {
	case errors.Is(err, unix.EWOULDBLOCK) && f.holderIsClosing():
		return ErrClosing
	case errors.Is(err, unix.EWOULDBLOCK):
		return ErrLocked
	case errors.Is(err, unix.ENOLCK), errors.Is(err, errors.ErrUnsupported):
	case err != nil:
		return err
	default:
		f.lock = f.lockName()
	}
	if f.regular || f.readOnly {
		return nil
	}
	return f.claimDevice()
}

// release gives up the lock. Closing alone would leave it with any child that the
// process is just starting, until that one's exec.
func (f *File) release() {
	_ = f.control(func(fd uintptr) error { return unix.Flock(int(fd), unix.LOCK_UN) }) // closing will have to do
}

// claimDevice excludes those who do not heed the lock: the kernel's own
// filesystems, and programs that came by another node of the same device.
func (f *File) claimDevice() error {
	claim, err := os.OpenFile(f.file.Name(), os.O_RDWR|os.O_EXCL, 0)
	if errors.Is(err, unix.EBUSY) {
		return ErrLocked
	}
	if err == nil {
		f.claim = claim
	}
	return err
}

// lockName returns the value of Info.Lock, or "" if the host will not tell.
func (f *File) lockName() string {
	boot, err := bootID()
	if err != nil {
		return ""
	}
	var st unix.Stat_t
	if err := f.control(func(fd uintptr) error { return unix.Fstat(int(fd), &st) }); err != nil {
		return ""
	}
	return fmt.Sprintf("%s:%x:%x", boot, st.Dev, st.Ino)
}

func (f *File) seekData(off int64) (int64, error) { return f.file.Seek(off, unix.SEEK_DATA) }

func (f *File) truncate(size int64) error { return f.file.Truncate(size) }

// syncDir makes a folder's names durable, where the host offers a way.
func syncDir(path string) error {
	dir, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil // a folder that may be written but not read
	}
	if err != nil {
		return err
	}
	if err = dir.Sync(); errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil
	}
	return errors.Join(err, dir.Close())
}
