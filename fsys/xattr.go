package fsys

import (
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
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
			return ErrNoXattr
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
func (e *Engine) SetXattr(ino Ino, name string, value []byte, flags XattrFlags) error {
	switch {
	case flags&^knownXattrFlags != 0:
		return syscall.EINVAL
	case len(value) > MaxXattrValue:
		return syscall.E2BIG
	}
	return e.updateXattr(ino, name, func(in *inode, exists bool) error {
		switch {
		case layout.IsACL(name): // as in Linux, whatever the flags
			return in.setACL(name, value, flags&XattrDropSetGID != 0)
		case exists && flags&XattrCreate != 0:
			return syscall.EEXIST
		case !exists && flags&XattrReplace != 0:
			return ErrNoXattr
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
			return ErrNoXattr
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
		if strings.HasPrefix(name, "user.") && !in.mode().IsRegular() && !in.mode().IsDir() {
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
	if name == "" || len(name) > MaxXattrName {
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

// findXattr returns an attribute's key and first item. If there is no such
// attribute the Name is nil, and the key is a free one or else above MaxKey.
func (in *inode) findXattr(name string) (key uint64, head layout.Xattr, err error) {
	first := in.tx.sb.XattrKey(name)
	limit := first + layout.Collisions*layout.XattrStride
	key = first
	err = in.xattrs.Scan(first, limit, func(it layout.Item) bool {
		if it.Type == layout.ItemXattr && string(it.Xattr().Name) == name {
			key, head = it.Key, it.Xattr()
			return false
		}
		if it.Key == key {
			key += layout.XattrStride
		}
		return true
	})
	if key == limit {
		key = layout.MaxKey + 1
	}
	return key, head, err
}

// xattr returns a copy of an attribute's value, or nil if there is none.
func (in *inode) xattr(name string) ([]byte, error) {
	if in.xattrs.Empty() {
		return nil, nil
	}
	key, head, err := in.findXattr(name)
	if err != nil || head.Name == nil {
		return nil, err
	}
	return in.xattrs.appendBytes(append(make([]byte, 0, head.Size), head.Start...), key+1, head.Size)
}

// putXattr overwrites the items that a new value shares with the old, so one of
// the same size takes no block.
func (in *inode) putXattr(name string, value []byte) error {
	key, _, err := in.findXattr(name)
	switch {
	case err != nil:
		return err
	case key > layout.MaxKey:
		return syscall.ENOSPC
	}
	items := layout.XattrItems(key, name, value)
	if err := in.removeXattrItems(key, len(items)); err != nil {
		return err
	}
	return in.xattrs.put(items...)
}

// removeXattr removes an attribute, if there is one.
func (in *inode) removeXattr(name string) error {
	if in.xattrs.Empty() {
		return nil
	}
	key, head, err := in.findXattr(name)
	if err != nil || head.Name == nil {
		return err
	}
	return in.removeXattrItems(key, 0)
}

// removeXattrItems removes all but the first items of the attribute at key.
func (in *inode) removeXattrItems(key uint64, keep int) error {
	for {
		it, ok, err := in.xattrs.Floor(key + layout.XattrStride - 1)
		if !ok || it.Key < key+uint64(keep) {
			return err
		}
		if err := in.xattrs.remove(it.Key); err != nil {
			return err
		}
	}
}
