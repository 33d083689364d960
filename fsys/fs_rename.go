package fsys

import (
	"slices"
	"syscall"
)

// Rename moves oldname to newname as rename(2) does, replacing a file or an
// empty directory that is there.
func (f *FS) Rename(oldname, newname string) error {
	return f.RenameWith(oldname, newname, RenameOptions{})
}

// RenameWith is Rename with options. A whiteout is always the view's user's.
func (f *FS) RenameWith(oldname, newname string, opts RenameOptions) error {
	opts.UID, opts.GID = f.user.UID, f.user.GID
	return linkError("rename", oldname, newname, f.alter(onPlace(oldname, func(c *viewCall, from place) error {
		to, err := c.locate(newname)
		if err != nil {
			return err
		}
		if err := c.permitRename(from, to, opts); err != nil {
			return err
		}
		return c.volume.Rename(from.dir.Ino, from.name, to.dir.Ino, to.name, opts)
	})))
}

// A renameEnd is one of the two names of a rename.
type renameEnd struct {
	place
	file   pinned
	exists bool
}

func (c *viewCall) permitRename(from, to place, opts RenameOptions) (err error) {
	switch {
	case from.ordinary() && !to.ordinary() && opts.NoReplace:
		return syscall.EEXIST
	case !from.ordinary(), !to.ordinary():
		return syscall.EBUSY
	}
	source, target := renameEnd{place: from, exists: true}, renameEnd{place: to}
	if source.file, err = c.find(from); err != nil {
		return err
	}
	if target.file, target.exists, err = c.probe(to); err != nil {
		return err
	}
	switch {
	case opts.NoReplace && target.exists:
		return syscall.EEXIST
	case opts.Exchange && !target.exists:
		return syscall.ENOENT
	case opts.Exchange && to.slash && !target.file.Mode.IsDir(),
		!source.file.Mode.IsDir() && (from.slash || to.slash && !opts.Exchange):
		return syscall.ENOTDIR
	case source.file.Ino == target.file.Ino:
		return nil
	}
	refusal := c.permitMove(source, target, opts.Exchange)
	// What nobody could do is reported as that, not as a lack of permission.
	switch {
	case refusal == nil:
		return nil
	case c.encloses(source, to), opts.Exchange && c.encloses(target, from):
		return syscall.EINVAL
	case c.encloses(target, from):
		return syscall.ENOTEMPTY
	}
	return refusal
}

func (c *viewCall) permitMove(source, target renameEnd, exchange bool) error {
	if err := c.permitRemove(source.dir.Attr, source.file.Attr); err != nil {
		return err
	}
	if !target.exists {
		if err := c.permitCreate(target.dir.Attr); err != nil {
			return err
		}
	} else if err := c.permitRemove(target.dir.Attr, target.file.Attr); err != nil {
		return err
	}
	// A directory that changes parents has its ".." rewritten.
	if source.dir.Ino == target.dir.Ino {
		return nil
	}
	if source.file.Mode.IsDir() {
		if target.exists && !exchange && !target.file.Mode.IsDir() {
			return syscall.ENOTDIR
		}
		if err := c.permit(source.file.Attr, mayWrite); err != nil {
			return err
		}
	}
	if exchange && target.file.Mode.IsDir() {
		return c.permit(target.file.Attr, mayWrite)
	}
	return nil
}

// encloses reports whether a place is known to lie below the directory at end.
func (c *viewCall) encloses(end renameEnd, at place) bool {
	if !end.file.Mode.IsDir() {
		return false
	}
	line, err := c.lineage(at.dir)
	return err == nil && slices.Contains(line, end.file.Ino)
}
