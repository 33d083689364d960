package fsys

import (
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// A device is the engine's way to its storage. The first write or flush that
// fails is the last that it attempts: the host may have dropped the data, and a
// retry could succeed without it.
type device struct {
	disk.Device
	report    func(error)
	failure   atomic.Pointer[causedError]
	noDiscard bool // guarded by commitMu
}

func newDevice(dev disk.Device, opts Options) *device {
	return &device{Device: dev, report: opts.Report, noDiscard: opts.NoDiscard}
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

// minDiscard is the shortest run that is worth a call of the device, in blocks.
const minDiscard = 16

// discard gives free blocks back to the device. Failing only turns it off.
func (d *device) discard(run layout.Run) {
	if d.noDiscard || run.Count < minDiscard || d.failed() != nil {
		return
	}
	err := d.Discard(run.Start.Offset(), int64(run.Count)*blockSize)
	if d.noDiscard = err != nil; d.noDiscard && !errors.Is(err, errors.ErrUnsupported) {
		d.report(fmt.Errorf("freed space will no longer be given back to the device: %w", err))
	}
}
