package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// flagShift places the contract's flags, which are in the same order, among an inode's.
const flagShift = 3

const (
	chattrFlags    = layout.Immutable | layout.AppendOnly | layout.NoDump | layout.NoAtime
	inheritedFlags = layout.NoDump | layout.NoAtime
)

// SetFlags replaces the flags of a regular file or a directory, which [volume.Attr]
// gives, and returns the new attributes. Any other type of file gives ENOTTY.
func (e *Engine) SetFlags(ino Ino, flags volume.Flags) (Attr, error) {
	if flags&^volume.KnownFlags != 0 {
		return Attr{}, syscall.EINVAL
	}
	// A change of contents looks at the flags once, and then takes its steps.
	defer e.files.lock(ino).unlock()
	return e.updateInode(func(tx *tx) (*inode, error) {
		in, err := tx.inode(ino)
		if err != nil {
			return nil, err
		}
		if !in.takesFlags() {
			return nil, syscall.ENOTTY
		}
		in.Flags = in.Flags&^chattrFlags | layout.InodeFlags(flags<<flagShift)
		in.changed()
		return in, nil
	})
}

func (in *inode) takesFlags() bool { return in.mode().IsRegular() || in.mode().IsDir() }

func (in *inode) flags() volume.Flags {
	if !in.takesFlags() {
		return 0
	}
	return volume.Flags(in.Flags&chattrFlags) >> flagShift
}

// protected reports whether the inode is immutable or append-only. A nil one is neither.
func (in *inode) protected() bool { return in != nil && in.flags()&volume.Protecting != 0 }

// permit refuses a change that flags forbid. One that only adds is open to an
// append-only inode.
func permit(flags volume.Flags, onlyAdds bool) error {
	if flags&volume.FlagImmutable != 0 || flags&volume.FlagAppendOnly != 0 && !onlyAdds {
		return syscall.EPERM
	}
	return nil
}

// permitChange is permit for new attributes. An append itself sets the times and
// drops the set-id bits.
func permitChange(flags volume.Flags, c *volume.Change) error {
	return permit(flags, c.Fields&^(volume.ChangeTouch|volume.ChangeDropSetID) == 0)
}

// permitChange refuses to let a name be made, if it is vacant, and otherwise to let it be
// removed or replaced.
func (n *dirName) permitChange() error {
	if n.child.protected() {
		return syscall.EPERM
	}
	return permit(n.dir.flags(), n.child == nil)
}
