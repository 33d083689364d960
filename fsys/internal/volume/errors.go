package volume

import (
	"fmt"
	"syscall"
)

// ErrNoInodes reports that a volume holds as many files as it can, however many
// blocks are free. It wraps ENOSPC.
var ErrNoInodes = fmt.Errorf("%w: every inode is in use; 'inodefs resize --inodes N' adds more", syscall.ENOSPC)
