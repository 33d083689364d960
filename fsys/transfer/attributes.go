package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer/internal/acl"
)

// create makes an entry's file, private until setAttributes, and without the
// ACLs that its directory would hand down.
func (b *builder) create(parent level, name string, e *entry) (place, error) {
	spec := fsys.Spec{Mode: e.Mode.Type() | 0o600, UID: e.UID, GID: e.GID, Device: e.Device, Target: e.target}
	switch e.Mode.Type() {
	case fsys.TypeDir:
		spec.Mode |= 0o700
	case fsys.TypeSymlink:
		spec.Mode |= 0o777
	}
	file, err := parent.create(name, spec)
	if err != nil || !parent.inherits {
		return file, err
	}
	for _, acl := range []string{layout.ACLAccess, layout.ACLDefault} {
		if file.hasXattr(acl) {
			err = cmp.Or(err, file.removeXattr(acl))
		}
	}
	if err != nil {
		_, _ = file.release(), parent.remove(name) // the first error is the one to tell
		return nil, err
	}
	return file, nil
}

// setAttributes gives a file all that its entry says of it. The order matters:
// a new owner removes capabilities and setuid, an ACL changes the mode, and the
// mode may forbid extended attributes.
func (b *builder) setAttributes(file place, e *entry) error {
	mode, err := setOwner(file, e)
	if err != nil {
		return err
	}
	if len(e.xattrs) > 0 {
		if mode, err = b.setXattrs(file, e, mode); err != nil {
			return err
		}
	}
	change := fsys.Change{Mode: mode, Atime: e.Atime, Mtime: e.Mtime, Ctime: e.Ctime, Btime: e.Btime}
	if e.Mode.Type() != fsys.TypeSymlink {
		change.Fields |= fsys.ChangeMode
	}
	if !b.opts.Epoch.IsZero() {
		change.Fields |= fsys.ChangeAtime | fsys.ChangeMtime | fsys.ChangeCtime | fsys.ChangeBtime
	} else if !e.implied {
		change.Fields |= fsys.ChangeAtime | fsys.ChangeMtime
	}
	return file.setAttr(change)
}

// setOwner sets as much of the owner as the caller may, and returns the
// permissions to go with it: setuid and setgid only with the id that they were for.
func setOwner(file place, e *entry) (fsys.Mode, error) {
	has, mode := file.attr(), e.Mode&fsys.PermMask
	for _, part := range []struct {
		differs bool
		field   fsys.ChangeFields
		bit     fsys.Mode
	}{{has.GID != e.GID, fsys.ChangeGID, fsys.SetGID}, {has.UID != e.UID, fsys.ChangeUID, fsys.SetUID}} {
		if !part.differs {
			continue
		}
		err := file.setAttr(fsys.Change{Fields: part.field, UID: e.UID, GID: e.GID})
		if refused(err) {
			mode &^= part.bit
		} else if err != nil {
			return 0, err
		}
	}
	return mode, nil
}

// setXattrs returns the permissions to go with the attributes that were kept. The
// group's bits of a file with an ACL are its mask, which may be more than the
// group had.
func (b *builder) setXattrs(file place, e *entry, mode fsys.Mode) (fsys.Mode, error) {
	names := slices.Sorted(maps.Keys(e.xattrs))
	if i := slices.Index(names, layout.ACLAccess); i >= 0 {
		names = append(slices.Delete(names, i, i+1), layout.ACLAccess)
	}
	for _, name := range names {
		err := file.setXattr(name, e.xattrs[name])
		switch {
		case err == nil:
			continue
		case !refused(err) && !errors.Is(err, syscall.E2BIG) && !errors.Is(err, syscall.ERANGE):
			return 0, fmt.Errorf("attribute %s: %w", name, err)
		case !b.warned[name]:
			b.warned[name] = true
			b.opts.Warn(b.fail(e, fmt.Errorf("attribute %s is not kept: %w", name, err)))
		}
		if name != layout.ACLAccess {
			continue
		}
		if list := acl.Decode(e.xattrs[name]); list != nil {
			mode = list.ModeAlone(mode)
		} else {
			mode &^= 0o077 // there is no telling whom it kept out
		}
	}
	return mode, nil
}

// refused reports whether an attribute is one that the caller may not set or
// the destination cannot hold. An id outside a user namespace gives EINVAL.
func refused(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL)
}
