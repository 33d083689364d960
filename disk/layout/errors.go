package layout

import (
	"fmt"
	"syscall"
)

// The reasons that a device is not opened. The errors returned wrap one of
// these with the particulars, and each of these wraps a syscall.Errno.
var (
	ErrNotImage  error = &refusal{"not an inodefs image", syscall.EINVAL}
	ErrTruncated error = &refusal{"the image is truncated", syscall.EIO}
	ErrNewer     error = &refusal{"the image needs a newer inodefs", syscall.ENOTSUP}
	ErrGeometry  error = &refusal{"cannot lay out the volume", syscall.EINVAL}
)

type refusal struct {
	text  string
	errno syscall.Errno
}

func (r *refusal) Error() string { return r.text }
func (r *refusal) Unwrap() error { return r.errno }

// A DamageError says that a block does not hold what it must. It wraps EIO.
type DamageError struct {
	Block   Addr
	What    string // what the block should be, such as "inode table"
	Problem string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("block %d (%s) is damaged: %s", e.Block, e.What, e.Problem)
}

func (e *DamageError) Unwrap() error { return syscall.EIO }
