package fsys

import (
	"errors"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/acl"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// This file holds the rules that Linux applies before it calls a filesystem.
// Where a call is wrong in two ways, they give the error that Linux gives.

// A permission is a set of the three bits that a mode has for each class.
type permission uint16

const (
	maySearch permission = 1 << iota
	mayWrite
	mayRead
)

const groupExecute = volume.GroupExecute

func (p permission) covers(want permission) error {
	if p&want != want {
		return syscall.EACCES
	}
	return nil
}

// permit returns EACCES unless the user has all of want on file.
func (c *viewCall) permit(file Attr, want permission) error {
	if c.user.privileged() {
		return nil
	}
	if c.user.UID == file.UID {
		return permission(file.Mode >> 6).covers(want)
	}
	// The group's bits are an ACL's mask. Linux ignores the ACL if they are empty.
	if file.Mode&0o070 != 0 {
		value, err := c.volume.GetXattr(file.Ino, layout.ACLAccess)
		if err == nil {
			return c.permitByACL(file, value, want)
		}
		if !errors.Is(err, ErrNoXattr) && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	if c.user.inGroup(file.GID) {
		return permission(file.Mode >> 3).covers(want)
	}
	return permission(file.Mode).covers(want)
}

// permitByACL decides for a user who is not the owner. Entries are in the order
// of their precedence, and one entry must grant all that is wanted.
func (c *viewCall) permitByACL(file Attr, value []byte, want permission) error {
	entries, err := acl.Parse(value)
	if err != nil {
		return syscall.EIO
	}
	mask := permission(file.Mode >> 3)
	inSomeGroup := false
	for _, e := range entries {
		granted := permission(e.Perm) & mask
		switch {
		case e.Tag == layout.ACLUser && e.ID == c.user.UID:
			return granted.covers(want)
		case e.Tag == layout.ACLGroupObj && c.user.inGroup(file.GID), e.Tag == layout.ACLGroup && c.user.inGroup(e.ID):
			if granted.covers(want) == nil {
				return nil
			}
			inSomeGroup = true
		}
	}
	if inSomeGroup {
		return syscall.EACCES
	}
	return permission(file.Mode).covers(want)
}

// permitControl returns EPERM unless the user may act as file's owner.
func (c *viewCall) permitControl(file Attr) error {
	if !c.user.controls(file) {
		return syscall.EPERM
	}
	return nil
}

// permitCreate decides whether the user may add a name to dir.
func (c *viewCall) permitCreate(dir Attr) error { return c.permit(dir, mayWrite|maySearch) }

// permitRemove decides whether the user may take victim's name from dir.
func (c *viewCall) permitRemove(dir, victim Attr) error {
	if err := c.permit(dir, mayWrite|maySearch); err != nil {
		return err
	}
	if dir.Mode&Sticky != 0 && !c.user.controls(dir) {
		return c.permitControl(victim)
	}
	return nil
}

// mayBePlanted reports whether a stranger left file in a directory that all
// share. It is so for the administrator too, who has the most to lose.
func (c *viewCall) mayBePlanted(dir, file Attr) bool {
	const shared = Sticky | 0o002
	return dir.Mode&shared == shared && file.UID != c.user.UID && file.UID != dir.UID
}

// permitLink decides whether the user may give file a name in dir. Another's
// file can be held on to only if the user could rewrite it anyway.
func (c *viewCall) permitLink(file, dir Attr) error {
	if !c.user.controls(file) {
		err := c.permit(file, mayRead|mayWrite)
		if errors.Is(err, syscall.EACCES) || !file.Mode.IsRegular() || runsAsAnother(file.Mode) {
			return syscall.EPERM
		}
		if err != nil {
			return err
		}
	}
	return c.permitCreate(dir)
}

func runsAsAnother(m Mode) bool {
	return m&SetUID != 0 || m&SetGID != 0 && m&groupExecute != 0
}

// dropSetID prepares files for new contents from the user.
func (c *viewCall) dropSetID(files ...Attr) error {
	for _, file := range files {
		if left := c.user.leaves(file); !c.user.privileged() && left != file.Mode {
			if _, err := c.volume.SetAttr(file.Ino, Change{Fields: ChangeMode, Mode: left}); err != nil {
				return err
			}
		}
	}
	return nil
}

// beginWriting clears the one bit that a change of contents cannot clear by its
// flags, since the volume does not know the user's groups: setgid, on a file
// that its group may not execute.
func (u userVolume) beginWriting(ino Ino) error {
	if u.user.privileged() {
		return nil
	}
	if file, err := u.volume.GetAttr(ino); err != nil || u.user.leaves(file) == file.Mode.WithoutSetID(true) {
		return err
	}
	drop := func(c *viewCall, file pinned) error { return c.dropSetID(file.Attr) }
	return u.guard(u.steps, ino, drop, func() error { return nil })
}

// permitChange decides whether the user may change file's attributes, and
// amends the change as Linux would. An owner may choose among their own groups,
// but may not give a file away.
func (c *viewCall) permitChange(file Attr, change *Change) error {
	if c.user.privileged() {
		return nil
	}
	asked := change.Fields
	if asked&ChangeSize != 0 {
		if err := c.permit(file, mayWrite); err != nil {
			return err
		}
		change.Fields |= ChangeDropSetID
	}
	left := c.user.leaves(file)
	if change.Fields&(ChangeDropSetID|ChangeMode) == ChangeDropSetID && left != file.Mode {
		change.Fields, change.Mode = change.Fields|ChangeMode, left
	}
	if asked&^ChangeDropSetID == ChangeSize {
		return nil
	}
	group := file.GID
	if change.Fields&ChangeGID != 0 {
		group = change.GID
	}
	if change.Fields&ChangeUID != 0 && change.UID != file.UID || group != file.GID && !c.user.inGroup(group) {
		return syscall.EPERM
	}
	if !c.user.inGroup(group) {
		change.Mode &^= SetGID
	}
	// Anyone may make a chown that names nobody, unless it would clear a bit.
	if asked == ChangeDropSetID && left == file.Mode {
		return nil
	}
	return c.permitControl(file)
}

// permitXattr decides whether the user may read, or else write, an extended
// attribute. What may not be known to exist is reported as absent.
func (c *viewCall) permitXattr(file Attr, name string, want permission) error {
	refusal := ErrNoXattr
	if want == mayWrite {
		refusal = syscall.EPERM
	}
	switch namespace, _, _ := strings.Cut(name, "."); namespace {
	case "system", "security":
		isACL := layout.IsACL(name)
		switch {
		case isACL && file.Mode.Type() == TypeSymlink:
			return syscall.EOPNOTSUPP
		case want == mayRead, c.user.privileged():
			return nil
		case name == layout.ACLDefault && !file.Mode.IsDir():
			return syscall.EACCES // only a directory can have one
		case isACL:
			return c.permitControl(file)
		}
		return refusal
	case "trusted":
		if !c.user.privileged() {
			return refusal
		}
	case "user":
		if !file.Mode.IsRegular() && !file.Mode.IsDir() {
			return refusal
		}
		if want == mayWrite && file.Mode.IsDir() && file.Mode&Sticky != 0 && !c.user.controls(file) {
			return refusal
		}
	}
	return c.permit(file, want)
}

// permitSetXattr is permitXattr for a new value, and amends its flags.
func (c *viewCall) permitSetXattr(file Attr, name string, flags *XattrFlags) error {
	if !c.user.privileged() && !c.user.inGroup(file.GID) {
		*flags |= XattrDropSetGID
	}
	return c.permitXattr(file, name, mayWrite)
}

// cannotList reports whether an extended attribute is hidden from u.
func (u User) cannotList(name string) bool {
	return strings.HasPrefix(name, "trusted.") && !u.privileged()
}
