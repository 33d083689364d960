package engine

import (
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// Create implements Volume.
func (e *Engine) Create(dir Ino, name string, spec volume.Spec) (Attr, error) {
	if err := validate(&spec); err != nil {
		return Attr{}, err
	}
	return e.updateInode(func(tx *tx) (*inode, error) {
		n, err := tx.findVacant(dir, name)
		if err != nil {
			return nil, err
		}
		in, err := n.create(spec)
		if err == nil {
			tx.held = in.ino
		}
		return in, err
	})
}

// CreateUnlinked implements Volume.
func (e *Engine) CreateUnlinked(dir Ino, spec volume.Spec) (Attr, error) {
	if spec.Mode.Type() == 0 {
		spec.Mode |= volume.TypeRegular
	}
	if !spec.Mode.IsRegular() {
		return Attr{}, syscall.EINVAL
	}
	return e.updateInode(func(tx *tx) (*inode, error) {
		parent, err := tx.directory(dir)
		if err != nil {
			return nil, err
		}
		in, err := parent.beget(spec)
		if err == nil {
			tx.held, tx.unlinked = in.ino, in.ino
		}
		return in, err
	})
}

func validate(s *volume.Spec) error {
	switch {
	case !layout.ValidType(uint16(s.Mode)):
		return syscall.EINVAL
	case s.Mode.Type() != volume.TypeSymlink:
		return nil
	case s.Target == "":
		return syscall.ENOENT
	case len(s.Target) > volume.MaxTarget:
		return syscall.ENAMETOOLONG
	case strings.Contains(s.Target, "\x00"):
		return syscall.EINVAL
	}
	return nil
}

// create makes an inode under a name that is vacant.
func (n *dirName) create(spec volume.Spec) (*inode, error) {
	in, err := n.dir.beget(spec)
	if err != nil {
		return nil, err
	}
	if in.Links = 1; in.mode().IsDir() {
		in.Links = 2
	}
	return in, n.point(in)
}

// beget makes an inode with no links, and with what it inherits from a directory.
func (in *inode) beget(spec volume.Spec) (*inode, error) {
	mode := spec.Mode & (volume.TypeMask | volume.PermMask)
	if in.mode()&volume.SetGID != 0 {
		if spec.GID = in.GID; mode.IsDir() {
			mode |= volume.SetGID
		}
	}
	child, err := in.tx.newInode(mode)
	if err != nil {
		return nil, err
	}
	child.UID, child.GID = spec.UID, spec.GID
	if child.takesFlags() {
		child.Flags = in.Flags & inheritedFlags
	}
	switch mode.Type() {
	case volume.TypeSymlink:
		child.Mode = uint16(volume.TypeSymlink | 0o777)
		return child, child.setTarget(spec.Target)
	case volume.TypeBlock, volume.TypeChar:
		child.Major, child.Minor = spec.Device.Major, spec.Device.Minor
	}
	return child, child.inheritACL(in, spec.Umask)
}
