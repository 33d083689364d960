package model

import (
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// An acl is the value of an ACL attribute: a version in four bytes, then sorted
// entries of eight, each with its tag in byte 0 and its permissions in byte 2.
type acl []byte

const (
	aclHeader, aclEntry                   = 4, 8
	tagOwner, tagGroup, tagMask, tagOther = 0x01, 0x04, 0x10, 0x20
)

// classes returns the permissions that the mode mirrors, lowest bits first:
// others', the mask's or else the group's, and the owner's.
func (a acl) classes() (perms [3]*byte) {
	for i := aclHeader; i < len(a); i += aclEntry {
		switch a[i] {
		case tagOther:
			perms[0] = &a[i+2]
		case tagGroup, tagMask:
			perms[1] = &a[i+2]
		case tagOwner:
			perms[2] = &a[i+2]
		}
	}
	return perms
}

// setAccess takes the mode from an ACL, and keeps the ACL if it says any more.
func (in *inode) setAccess(a acl) {
	in.Mode &^= 0o777
	for i, perm := range a.classes() {
		in.Mode |= fsys.Mode(*perm) << (3 * i)
	}
	delete(in.xattrs, volumetest.AccessACL)
	if len(a) > aclHeader+3*aclEntry {
		in.xattrs[volumetest.AccessACL] = string(a)
	}
}

func (in *inode) chmod(mode fsys.Mode) {
	in.Mode = in.Mode.Type() | mode&fsys.PermMask
	if value, ok := in.xattrs[volumetest.AccessACL]; ok {
		a := acl(value)
		for i, perm := range a.classes() {
			*perm = byte(mode >> (3 * i) & 7)
		}
		in.setAccess(a)
	}
}

// inherit limits a new inode's mode by its directory's default ACL, or else by
// the umask.
func (in *inode) inherit(dir *inode, umask fsys.Mode) {
	value, ok := dir.xattrs[volumetest.DefaultACL]
	if !ok {
		in.Mode &^= umask
		return
	}
	if in.Mode.IsDir() {
		in.xattrs[volumetest.DefaultACL] = value
	}
	a := acl(value)
	for i, perm := range a.classes() {
		*perm &= byte(in.Mode >> (3 * i) & 7)
	}
	in.setAccess(a)
}
