package layout

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

// The reasons that a device is not opened. The errors returned wrap one of
// these with the particulars, and each of these wraps a syscall.Errno.
var (
	ErrNotImage  = reason.New("not an inodefs image", syscall.EINVAL)
	ErrTruncated = reason.New("the image is truncated", syscall.EIO)
	ErrNewer     = reason.New("the image needs a newer inodefs", syscall.ENOTSUP)
	ErrGeometry  = reason.New("cannot lay out the volume", syscall.EINVAL)
)

// A DamageError says that a block does not hold what it must. It wraps EIO.
type DamageError struct {
	Block   Addr
	What    string // what the block should be, such as "inode table"
	Problem string
}

// Error names the block and says what is wrong with it.
func (e *DamageError) Error() string {
	return fmt.Sprintf("block %d (%s) is damaged: %s", e.Block, e.What, e.Problem)
}

// Unwrap returns EIO.
func (e *DamageError) Unwrap() error { return syscall.EIO }

// IsDamage reports whether err is or wraps a *DamageError.
func IsDamage(err error) bool {
	_, ok := errors.AsType[*DamageError](err)
	return ok
}
