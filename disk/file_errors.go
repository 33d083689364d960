package disk

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

var (
	// ErrLocked reports that another holder of a file's lock excludes this one.
	// It wraps EBUSY.
	ErrLocked = reason.New("in use", syscall.EBUSY)

	// ErrClosing is ErrLocked from a holder that has called [File.MarkClosing]:
	// the lock is worth waiting for.
	ErrClosing = reason.New("in use by a program that is closing it", ErrLocked)

	// ErrHostFull reports that the disk under an image has no room, as opposed
	// to the volume inside it. It wraps ENOSPC.
	ErrHostFull = reason.New("the host's disk is full; free some space on it", syscall.ENOSPC)

	errNotStorage = reason.New("neither a regular file nor a block device", syscall.EINVAL)
	errCutShort   = reason.New("the file was cut short while it was open", syscall.EIO)
)

// hostError names the file in an error of the host's, and rewords those that
// would be mistaken for the state of the volume inside it.
func hostError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	switch {
	case errors.Is(err, noSpace):
		err = ErrHostFull
	case errors.Is(err, syscall.EDQUOT):
		err = reason.New("the quota on the host's disk is used up; free some space on it", err)
	case errors.Is(err, syscall.EFBIG):
		err = reason.New("the host does not allow a file this large here; choose a smaller size or another disk", err)
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
