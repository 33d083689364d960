package engine

import (
	"math"
	"syscall"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// Link implements Volume.
func (e *Engine) Link(ino, dir Ino, name string) (Attr, error) {
	return e.updateInode(func(tx *tx) (*inode, error) {
		in, err := tx.inode(ino)
		if err != nil {
			return nil, err
		}
		n, err := tx.findVacant(dir, name)
		switch {
		case err != nil:
			return nil, err
		case in.mode().IsDir(), in.protected():
			return nil, syscall.EPERM
		case in.Links == 0 && !e.holds.has(ino): // it is being freed
			return nil, syscall.ENOENT
		}
		if err := in.addLink(); err != nil {
			return nil, err
		}
		tx.held = ino
		return in, n.point(in)
	})
}

// Unlink implements Volume.
func (e *Engine) Unlink(dir Ino, name string) error {
	return e.updateNames(func(tx *tx) error {
		n, err := tx.findExisting(dir, name)
		switch {
		case err != nil:
			return err
		case !volume.IsDots(name) && n.permitChange() != nil:
			return syscall.EPERM
		case n.child.mode().IsDir():
			return syscall.EISDIR
		}
		return n.unlink()
	})
}

// Rmdir implements Volume.
func (e *Engine) Rmdir(dir Ino, name string) error {
	return e.updateNames(func(tx *tx) error {
		n, err := tx.findExisting(dir, name)
		switch {
		case err != nil:
			return err
		case name == ".":
			return syscall.EINVAL
		case name != ".." && n.permitChange() != nil:
			return syscall.EPERM
		case !n.child.mode().IsDir():
			return syscall.ENOTDIR
		case name == ".." || !n.child.data.Empty():
			return syscall.ENOTEMPTY
		}
		return n.unlink()
	})
}

// updateNames runs a step that may take an inode's last name. It holds that
// inode for an instant, so that whoever lets go of it last frees it.
func (e *Engine) updateNames(body func(*tx) error) error {
	var nameless Ino
	err := e.update(func(tx *tx) error {
		err := body(tx)
		nameless, tx.held = tx.unlinked, tx.unlinked
		return err
	})
	if err == nil && nameless != 0 {
		e.Forget(nameless, 1)
	}
	return err
}

func (n *dirName) unlink() error {
	n.dir.tx.reserve = deleteReserve // for what snapshots need
	n.child.dropLink()
	return n.point(nil)
}

func (in *inode) addLink() error {
	if in.Links == math.MaxUint32 {
		return syscall.EMLINK
	}
	in.Links++
	return nil
}

// dropLink counts the loss of a name. A directory has only the one.
func (in *inode) dropLink() {
	if in.Links--; in.Links == 0 || in.mode().IsDir() {
		in.Links, in.tx.unlinked = 0, in.ino
	}
	in.changed()
}
