package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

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
