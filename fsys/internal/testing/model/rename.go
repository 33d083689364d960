package model

import (
	"cmp"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// Rename implements fsys.Volume.
func (m *Model) Rename(oldDir fsys.Ino, oldName string, newDir fsys.Ino, newName string, opts fsys.RenameOptions) error {
	if opts.Exchange && (opts.NoReplace || opts.Whiteout) {
		return syscall.EINVAL
	}
	from, moved, oldErr := m.find(oldDir, oldName)
	to, victim, newErr := m.find(newDir, newName)
	switch {
	case oldErr != nil || newErr != nil:
		return cmp.Or(oldErr, newErr)
	case isDots(oldName), isDots(newName) && !opts.NoReplace:
		return syscall.EBUSY
	case moved == nil, to.Links == 0, opts.Exchange && victim == nil:
		return syscall.ENOENT
	case opts.NoReplace && victim != nil:
		return syscall.EEXIST
	case m.contains(moved, to), opts.Exchange && m.contains(victim, from):
		return syscall.EINVAL
	case m.contains(victim, from):
		return syscall.ENOTEMPTY
	case moved == victim:
		return nil
	case from.keeps(moved), to.keeps(victim):
		return syscall.EPERM
	case victim == nil:
	case opts.Exchange:
		m.leave(to, newName, victim)
	case moved.Mode.IsDir() && !victim.Mode.IsDir():
		return syscall.ENOTDIR
	case !moved.Mode.IsDir() && victim.Mode.IsDir():
		return syscall.EISDIR
	case len(victim.entries) > 0:
		return syscall.ENOTEMPTY
	default:
		m.drop(to, newName, victim)
	}

	m.leave(from, oldName, moved)
	m.enter(to, newName, moved)
	if opts.Exchange {
		m.enter(from, oldName, victim)
	}
	if opts.Whiteout {
		m.enter(from, oldName, m.spawn(from, fsys.Spec{Mode: fsys.TypeChar, UID: opts.UID, GID: opts.GID}))
	}
	return nil
}

// contains reports whether dir is ancestor, or lies beneath it.
func (m *Model) contains(ancestor, dir *inode) bool {
	for dir != ancestor && dir.Ino != fsys.RootIno {
		dir = m.inodes[dir.parent]
	}
	return dir == ancestor
}
