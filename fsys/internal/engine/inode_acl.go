package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/acl"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// An inode's access ACL and its mode say the same of the owner, the group class
// and others, so a change to either changes both. An access ACL that says no more
// than the mode is not stored.

// acl returns a stored ACL, or nil if there is none.
func (in *inode) acl(name string) (acl.List, error) {
	value, err := in.xattr(name)
	if err != nil {
		return nil, err
	}
	a, err := acl.Parse(value)
	if err != nil {
		return nil, in.damaged("its ACL is malformed")
	}
	return a, nil
}

// setACL sets an ACL from its value, or with an empty one removes it.
func (in *inode) setACL(name string, value []byte, dropSetGID bool) error {
	a, err := acl.Parse(value)
	switch {
	case err != nil:
		return err
	case in.mode().Type() == volume.TypeSymlink:
		return syscall.EOPNOTSUPP
	case a == nil:
		return in.removeXattr(name)
	case name == layout.ACLDefault && !in.mode().IsDir():
		return syscall.EACCES
	case name == layout.ACLDefault:
		return in.putXattr(name, a.Encode())
	}
	if dropSetGID {
		in.Mode &^= uint16(volume.SetGID)
	}
	return in.setAccessACL(a)
}

func (in *inode) setAccessACL(a acl.List) error {
	if in.Mode = in.Mode&^0o777 | uint16(a.Mode()); !a.Extended() {
		return in.removeXattr(layout.ACLAccess)
	}
	return in.putXattr(layout.ACLAccess, a.Encode())
}

func (in *inode) chmod(mode Mode) error {
	in.Mode = uint16(in.mode().Type() | mode&volume.PermMask)
	a, err := in.acl(layout.ACLAccess)
	if a == nil {
		return err
	}
	a.SetMode(mode)
	return in.setAccessACL(a)
}

// inheritACL limits a new inode's mode by its directory's default ACL, or if
// there is none by the umask.
func (in *inode) inheritACL(dir *inode, umask Mode) error {
	a, err := dir.acl(layout.ACLDefault)
	if a == nil {
		in.Mode &^= uint16(umask & 0o777)
		return err
	}
	if in.mode().IsDir() {
		if err := in.putXattr(layout.ACLDefault, a.Encode()); err != nil {
			return err
		}
	}
	a.SetMode(a.Mode() & in.mode())
	return in.setAccessACL(a)
}
