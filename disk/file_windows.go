package disk

import (
	"errors"
	"fmt"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

const noSpace = windows.ERROR_DISK_FULL

// MarkClosing does nothing on Windows, where nothing closes in the background.
func (*File) MarkClosing() {}

// acquire takes the file's lock. Windows enforces a lock on the bytes that it
// covers, so it covers one past the end of any image.
func (f *File) acquire() error {
	how := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if !f.readOnly {
		how |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	return f.control(func(fd uintptr) error {
		err := windows.LockFileEx(windows.Handle(fd), how, 0, 1, 0, &windows.Overlapped{OffsetHigh: 1 << 30})
		if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
			return ErrLocked
		}
		if err == nil {
			f.lock = lockName(windows.Handle(fd))
		}
		return err
	})
}

// release leaves the lock to end with its handle, which no child inherits.
func (*File) release() {}

// lockName returns the value of Info.Lock, or "" if the host will not tell.
// The host's name stands for its boot, which Windows does not identify.
func lockName(file windows.Handle) string {
	var id windows.ByHandleFileInformation
	host, err := os.Hostname()
	if err != nil || windows.GetFileInformationByHandle(file, &id) != nil {
		return ""
	}
	return fmt.Sprintf("%s:%x:%x%08x", host, id.VolumeSerialNumber, id.FileIndexHigh, id.FileIndexLow)
}

func (f *File) measure() (size, sector int64, err error) {
	size, err = f.file.Seek(0, io.SeekEnd)
	return size, 0, err
}

func (*File) seekData(int64) (int64, error) { return 0, errors.ErrUnsupported }

func (f *File) flush() error { return f.file.Sync() }

func (f *File) truncate(size int64) error {
	_ = f.fsctl(windows.FSCTL_SET_SPARSE, nil, 0) // where it fails, the file takes its whole size
	return f.file.Truncate(size)
}

func (f *File) discard(off, length int64) error {
	span := [2]int64{off, off + length}
	err := f.fsctl(windows.FSCTL_SET_ZERO_DATA, (*byte)(unsafe.Pointer(&span)), uint32(unsafe.Sizeof(span)))
	if errors.Is(err, windows.ERROR_INVALID_FUNCTION) {
		return errors.ErrUnsupported
	}
	return err
}

func (f *File) fsctl(code uint32, in *byte, size uint32) error {
	return f.control(func(fd uintptr) error {
		var returned uint32
		return windows.DeviceIoControl(windows.Handle(fd), code, in, size, nil, 0, &returned, nil)
	})
}

// syncDir has nothing to do: flushing a file flushes its name.
func syncDir(string) error { return nil }
