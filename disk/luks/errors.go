package luks

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

// These errors wrap EINVAL.
var (
	// ErrNotEncrypted reports a device with no sign of a header.
	ErrNotEncrypted = invalid("it is not encrypted")

	// ErrWrongKey reports a passphrase that opens no key slot, or another container's Key.
	ErrWrongKey = invalid("wrong passphrase")

	// ErrLastKey reports a removal that would leave no way to open the container.
	ErrLastKey = invalid("the last key cannot be removed")
)

// ErrDamaged reports a header that cannot be used. It wraps EIO.
var ErrDamaged = reason.New("the encryption header is damaged", syscall.EIO)

var (
	errFull     = reason.New("the header has no room for another key; remove one first", syscall.ENOSPC)
	errDetached = unsupported("a detached header")
	errUnderway = unsupported("an unfinished re-encryption")
)

func invalid(format string, args ...any) error {
	return reason.New(fmt.Sprintf(format, args...), syscall.EINVAL)
}

func errNoRoom(size, header int64) error {
	return invalid("%d bytes leave no room after an encryption header of %d", size, header)
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

func unsupported(format string, args ...any) error {
	return reason.New("LUKS with "+fmt.Sprintf(format, args...)+" is not supported", errors.ErrUnsupported)
}
