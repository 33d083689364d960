package minix

import (
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// ErrReadOnly is the answer to every change. It wraps EROFS.
var ErrReadOnly = fmt.Errorf("%w: convert this MINIX volume with 'inodefs mkfs NEW --from IMAGE'", syscall.EROFS)

// readOnly is the half of fsys.Volume that changes things.
type readOnly struct{}

// Create returns [ErrReadOnly].
func (readOnly) Create(fsys.Ino, string, fsys.Spec) (fsys.Attr, error) {
	return fsys.Attr{}, ErrReadOnly
}

// CreateUnlinked returns [ErrReadOnly].
func (readOnly) CreateUnlinked(fsys.Ino, fsys.Spec) (fsys.Attr, error) {
	return fsys.Attr{}, ErrReadOnly
}

// Link returns [ErrReadOnly].
func (readOnly) Link(fsys.Ino, fsys.Ino, string) (fsys.Attr, error) {
	return fsys.Attr{}, ErrReadOnly
}

// SetAttr returns [ErrReadOnly].
func (readOnly) SetAttr(fsys.Ino, fsys.Change) (fsys.Attr, error) {
	return fsys.Attr{}, ErrReadOnly
}

// WriteAt returns [ErrReadOnly].
func (readOnly) WriteAt(fsys.Ino, []byte, int64, fsys.WriteFlags) (int, int64, error) {
	return 0, 0, ErrReadOnly
}

// Rename returns [ErrReadOnly].
func (readOnly) Rename(fsys.Ino, string, fsys.Ino, string, fsys.RenameOptions) error {
	return ErrReadOnly
}

// Unlink returns [ErrReadOnly].
func (readOnly) Unlink(fsys.Ino, string) error { return ErrReadOnly }

// Rmdir returns [ErrReadOnly].
func (readOnly) Rmdir(fsys.Ino, string) error { return ErrReadOnly }

// Allocate returns [ErrReadOnly].
func (readOnly) Allocate(fsys.Ino, int64, int64, fsys.AllocateFlags) error { return ErrReadOnly }

// SwapContents returns [ErrReadOnly].
func (readOnly) SwapContents(fsys.Ino, fsys.Ino) error { return ErrReadOnly }

// SetXattr returns [ErrReadOnly].
func (readOnly) SetXattr(fsys.Ino, string, []byte, fsys.XattrFlags) error { return ErrReadOnly }

// RemoveXattr returns [ErrReadOnly].
func (readOnly) RemoveXattr(fsys.Ino, string) error { return ErrReadOnly }
