package engine

import (
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// GetXattr implements Volume.
func (e *Engine) GetXattr(ino Ino, name string) (value []byte, err error) {
	if err := checkXattrName(name); err != nil {
		return nil, err
	}
	err = e.view(func(tx *tx) error {
		in, err := tx.inode(ino)
		if err != nil {
			return err
		}
		if value, err = in.xattr(name); err == nil && value == nil {
			return volume.ErrNoXattr
		}
		return err
	})
	return value, err
}

// ListXattr implements Volume.
func (e *Engine) ListXattr(ino Ino) (names []string, err error) {
	var from uint64 // a run that must wait for a block keeps its place
	err = e.view(func(tx *tx) error {
		in, err := tx.inode(ino)
		if err != nil {
			return err
		}
		return in.xattrs.Scan(from, layout.MaxKey+1, func(it layout.Item) bool {
			if from = it.Key + 1; it.Type == layout.ItemXattr {
				names = append(names, string(it.Xattr().Name))
			}
			return true
		})
	})
	if err != nil {
		return nil, err
	}
	return names, nil
}

// SetXattr implements Volume.
func (e *Engine) SetXattr(ino Ino, name string, value []byte, flags volume.XattrFlags) error {
	switch {
	case flags&^volume.KnownXattrFlags != 0:
		return syscall.EINVAL
	case len(value) > volume.MaxXattrValue:
		return syscall.E2BIG
	}
	return e.updateXattr(ino, name, func(in *inode, exists bool) error {
		switch {
		case layout.IsACL(name): // as in Linux, whatever the flags
			return in.setACL(name, value, flags&volume.XattrDropSetGID != 0)
		case exists && flags&volume.XattrCreate != 0:
			return syscall.EEXIST
		case !exists && flags&volume.XattrReplace != 0:
			return volume.ErrNoXattr
		}
		return in.putXattr(name, value)
	})
}

// RemoveXattr implements Volume. As in Linux, removing an ACL that is not there
// is no error.
func (e *Engine) RemoveXattr(ino Ino, name string) error {
	return e.updateXattr(ino, name, func(in *inode, exists bool) error {
		switch {
		case layout.IsACL(name):
			return in.setACL(name, nil, false)
		case !exists:
			return volume.ErrNoXattr
		}
		return in.removeXattr(name)
	})
}

func (e *Engine) updateXattr(ino Ino, name string, body func(in *inode, exists bool) error) error {
	if err := checkXattrName(name); err != nil {
		return err
	}
	return e.update(func(tx *tx) error {
		in, err := tx.inode(ino)
		if err != nil {
			return err
		}
		if in.protected() || strings.HasPrefix(name, "user.") && !in.mode().IsRegular() && !in.mode().IsDir() {
			return syscall.EPERM
		}
		_, head, err := in.findXattr(name)
		if err != nil {
			return err
		}
		in.changed()
		return body(in, head.Name != nil)
	})
}

func checkXattrName(name string) error {
	if name == "" || len(name) > volume.MaxXattrName {
		return syscall.ERANGE
	}
	switch namespace, rest, dotted := strings.Cut(name, "."); {
	case layout.IsACL(name):
	case !dotted || namespace != "user" && namespace != "trusted" && namespace != "security":
		return syscall.EOPNOTSUPP
	case rest == "" || strings.Contains(rest, "\x00"):
		return syscall.EINVAL
	}
	return nil
}
