package engine

import (
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// A device is the engine's way to its storage. The first write or flush that
// fails is the last that it attempts: the host may have dropped the data, and a
// retry could succeed without it.
type device struct {
	disk.Device
	report  func(error)
	failure atomic.Pointer[causedError]
}

func newDevice(dev disk.Device, opts Options) *device {
	return &device{Device: dev, report: opts.Report}
}

// A causedError gives callers its own errno, whatever errno its cause has.
type causedError struct {
	errno syscall.Errno
	what  string
	cause error
}

func (e *causedError) Error() string   { return e.what + ": " + e.cause.Error() }
func (e *causedError) Unwrap() []error { return []error{e.errno, e.cause} }

// errnoAmong returns the first of some errnos that err wraps, or else EIO.
func errnoAmong(err error, errnos ...syscall.Errno) syscall.Errno {
	for _, errno := range errnos {
		if errors.Is(err, errno) {
			return errno
		}
	}
	return syscall.EIO
}

func (d *device) ReadAt(p []byte, off int64) (int, error) {
	n, err := d.Device.ReadAt(p, off)
	if err != nil {
		err = &causedError{errnoAmong(err, syscall.ESTALE), fmt.Sprintf("reading block %d", off/blockSize), err}
	}
	return n, err
}

func (d *device) WriteAt(p []byte, off int64) (int, error) {
	if err := d.failed(); err != nil {
		return 0, err
	}
	n, err := d.Device.WriteAt(p, off)
	return n, d.fail(err)
}

func (d *device) Flush() error {
	if err := d.failed(); err != nil {
		return err
	}
	return d.fail(d.Device.Flush())
}

// fail records an error, if there is one, and returns the first recorded.
func (d *device) fail(err error) error {
	if err == nil {
		return nil
	}
	failure := &causedError{errnoAmong(err, syscall.ENOSPC, syscall.EDQUOT), "the device failed, and the volume is now read-only", err}
	if d.failure.CompareAndSwap(nil, failure) {
		d.report(failure)
	}
	return d.failed()
}

func (d *device) failed() error {
	if failure := d.failure.Load(); failure != nil {
		return failure
	}
	return nil
}

// Discard does nothing once the device has failed.
func (d *device) Discard(off, length int64) error {
	if d.failed() != nil {
		return nil
	}
	return d.Device.Discard(off, length)
}

// Resize implements disk.Resizer. A size that is refused costs nothing.
func (d *device) Resize(size int64) error {
	if dev, ok := d.Device.(disk.Resizer); ok {
		return dev.Resize(size)
	}
	return errors.ErrUnsupported
}
