package fsys

import (
	"slices"
	"sync"
	"syscall"
)

// Volume returns the volume as f's user may use it, for code that works by
// inode number. Nothing is open there, so each call is checked against the
// permissions of that moment. It is for the caller to use only numbers that it
// has reached by lookups, and to hold them.
//
// Unless the user is the administrator, whatever is created is the user's,
// whichever owner the Spec names. Close only syncs.
func (f *FS) Volume() Volume { return f.userVolume() }

// A userVolume does not embed its Volume, so that no method can go unchecked.
type userVolume struct {
	volume Volume
	user   User
	steps  *sync.RWMutex
}

func (f *FS) userVolume() userVolume { return userVolume{f.volume, f.user, f.steps} }

// A rule decides on an operation, given the inode that it is addressed to.
type rule func(*viewCall, pinned) error

func needs(want permission) rule {
	return func(c *viewCall, file pinned) error { return c.permit(file.Attr, want) }
}

// guard runs act if allow lets it, the two as one step.
func (u userVolume) guard(lock sync.Locker, ino Ino, allow rule, act func() error) error {
	c := &viewCall{volume: u.volume, user: u.user}
	return c.run(lock, func(c *viewCall) error {
		if !u.user.privileged() {
			attr, err := u.volume.GetAttr(ino)
			if err == nil {
				err = allow(c, pinned{Attr: attr})
			}
			if err != nil {
				return err
			}
		}
		return act()
	})
}

// check decides on an operation that, like one on an open file, need not be in
// the same step.
func (u userVolume) check(ino Ino, allow rule) error {
	return u.guard(u.steps.RLocker(), ino, allow, func() error { return nil })
}

func (u userVolume) Forget(ino Ino, n uint64)         { u.volume.Forget(ino, n) }
func (u userVolume) GetAttr(ino Ino) (Attr, error)    { return u.volume.GetAttr(ino) }
func (u userVolume) Readlink(ino Ino) (string, error) { return u.volume.Readlink(ino) }
func (u userVolume) StatFS() (Usage, error)           { return u.volume.StatFS() }
func (u userVolume) Sync() error                      { return u.volume.Sync() }
func (u userVolume) Close() error                     { return u.volume.Sync() }

func (u userVolume) Lookup(dir Ino, name string) (attr Attr, err error) {
	err = u.guard(u.steps.RLocker(), dir, needs(maySearch), func() (err error) {
		attr, err = u.volume.Lookup(dir, name)
		return err
	})
	return attr, err
}

func (u userVolume) ReadDir(dir Ino, from uint64, yield func(DirEntry) bool) error {
	if err := u.check(dir, needs(mayRead)); err != nil {
		return err
	}
	return u.volume.ReadDir(dir, from, yield)
}

func (u userVolume) ReadAt(ino Ino, p []byte, off int64) (int, error) {
	if err := u.check(ino, needs(mayRead)); err != nil {
		return 0, err
	}
	return u.volume.ReadAt(ino, p, off)
}

func (u userVolume) NextData(ino Ino, off int64) (int64, error) {
	if err := u.check(ino, needs(mayRead)); err != nil {
		return 0, err
	}
	return u.volume.NextData(ino, off)
}

func (u userVolume) NextHole(ino Ino, off int64) (int64, error) {
	if err := u.check(ino, needs(mayRead)); err != nil {
		return 0, err
	}
	return u.volume.NextHole(ino, off)
}

func (u userVolume) WriteAt(ino Ino, p []byte, off int64, flags WriteFlags) (int, int64, error) {
	if err := u.check(ino, needs(mayWrite)); err != nil {
		return 0, off, err
	}
	if err := u.beginWriting(ino); err != nil {
		return 0, off, err
	}
	if !u.user.privileged() {
		flags |= WriteDropSetID
	}
	return u.volume.WriteAt(ino, p, off, flags)
}

func (u userVolume) Allocate(ino Ino, off, length int64, flags AllocateFlags) error {
	if err := u.check(ino, needs(mayWrite)); err != nil {
		return err
	}
	if err := u.beginWriting(ino); err != nil {
		return err
	}
	if !u.user.privileged() {
		flags |= AllocateDropSetID
	}
	return u.volume.Allocate(ino, off, length, flags)
}

func (u userVolume) SwapContents(a, b Ino) error {
	allow := func(c *viewCall, first pinned) error {
		second, err := c.volume.GetAttr(b)
		if err != nil {
			return err
		}
		for _, file := range []Attr{first.Attr, second} {
			if err := c.permit(file, mayRead|mayWrite); err != nil {
				return err
			}
		}
		return c.dropSetID(first.Attr, second)
	}
	return u.guard(u.steps, a, allow, func() error { return u.volume.SwapContents(a, b) })
}

func (u userVolume) SetAttr(ino Ino, change Change) (attr Attr, err error) {
	allow := func(c *viewCall, file pinned) error { return c.permitChange(file.Attr, &change) }
	err = u.guard(u.steps, ino, allow, func() (err error) {
		attr, err = u.volume.SetAttr(ino, change)
		return err
	})
	return attr, err
}

func (u userVolume) Create(dir Ino, name string, spec Spec) (attr Attr, err error) {
	allow := func(c *viewCall, dir pinned) error {
		if err := c.permit(dir.Attr, maySearch); err != nil {
			return err
		}
		if _, exists, _ := c.probe(place{dir: dir, name: name}); exists {
			return syscall.EEXIST
		}
		return c.permitSpec(dir.Attr, &spec)
	}
	err = u.guard(u.steps, dir, allow, func() (err error) {
		attr, err = u.volume.Create(dir, name, spec)
		return err
	})
	return attr, err
}

func (u userVolume) CreateUnlinked(dir Ino, spec Spec) (attr Attr, err error) {
	allow := func(c *viewCall, dir pinned) error { return c.permitSpec(dir.Attr, &spec) }
	err = u.guard(u.steps, dir, allow, func() (err error) {
		attr, err = u.volume.CreateUnlinked(dir, spec)
		return err
	})
	return attr, err
}

func (u userVolume) Link(ino, dir Ino, name string) (attr Attr, err error) {
	allow := func(c *viewCall, dir pinned) error {
		file, err := c.volume.GetAttr(ino)
		if err != nil {
			return err
		}
		return c.permitLink(file, dir.Attr)
	}
	err = u.guard(u.steps, dir, allow, func() (err error) {
		attr, err = u.volume.Link(ino, dir, name)
		return err
	})
	return attr, err
}

func removing(name string) rule {
	return func(c *viewCall, dir pinned) error {
		if err := c.permit(dir.Attr, maySearch); err != nil {
			return err
		}
		victim, err := c.find(place{dir: dir, name: name})
		if err != nil {
			return err
		}
		return c.permitRemove(dir.Attr, victim.Attr)
	}
}

func (u userVolume) Unlink(dir Ino, name string) error {
	return u.guard(u.steps, dir, removing(name), func() error { return u.volume.Unlink(dir, name) })
}

func (u userVolume) Rmdir(dir Ino, name string) error {
	return u.guard(u.steps, dir, removing(name), func() error { return u.volume.Rmdir(dir, name) })
}

func (u userVolume) Rename(oldDir Ino, oldName string, newDir Ino, newName string, opts RenameOptions) error {
	allow := func(c *viewCall, from pinned) error {
		to, err := c.volume.GetAttr(newDir)
		if err != nil {
			return err
		}
		for _, dir := range []Attr{from.Attr, to} {
			if err := c.permit(dir, maySearch); err != nil {
				return err
			}
		}
		opts.UID, opts.GID = c.user.UID, c.user.GID
		return c.permitRename(place{dir: from, name: oldName}, place{dir: pinned{Attr: to}, name: newName}, opts)
	}
	return u.guard(u.steps, oldDir, allow, func() error { return u.volume.Rename(oldDir, oldName, newDir, newName, opts) })
}

func (u userVolume) GetXattr(ino Ino, name string) (value []byte, err error) {
	allow := func(c *viewCall, file pinned) error { return c.permitXattr(file.Attr, name, mayRead) }
	err = u.guard(u.steps.RLocker(), ino, allow, func() (err error) {
		value, err = u.volume.GetXattr(ino, name)
		return err
	})
	return value, err
}

func (u userVolume) ListXattr(ino Ino) ([]string, error) {
	names, err := u.volume.ListXattr(ino)
	return slices.DeleteFunc(names, u.user.cannotList), err
}

func (u userVolume) SetXattr(ino Ino, name string, value []byte, flags XattrFlags) error {
	allow := func(c *viewCall, file pinned) error { return c.permitSetXattr(file.Attr, name, &flags) }
	return u.guard(u.steps, ino, allow, func() error { return u.volume.SetXattr(ino, name, value, flags) })
}

func (u userVolume) RemoveXattr(ino Ino, name string) error {
	allow := func(c *viewCall, file pinned) error { return c.permitXattr(file.Attr, name, mayWrite) }
	return u.guard(u.steps, ino, allow, func() error { return u.volume.RemoveXattr(ino, name) })
}
