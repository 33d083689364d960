package model

import (
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// SetFlags is that of fsys.Engine.
func (m *Model) SetFlags(ino fsys.Ino, flags fsys.Flags) (fsys.Attr, error) {
	in, err := m.get(ino)
	if err != nil {
		return fsys.Attr{}, err
	}
	if !in.Mode.IsRegular() && !in.Mode.IsDir() {
		return fsys.Attr{}, syscall.ENOTTY
	}
	in.Flags, in.Ctime = flags, m.now()
	return in.Attr, nil
}

func (in *inode) immutable() bool { return in.Flags&fsys.FlagImmutable != 0 }

// guarded reports whether an inode is immutable or append-only.
func (in *inode) guarded() bool { return in.immutable() || in.Flags&fsys.FlagAppendOnly != 0 }

// keeps reports whether a directory may not lose its name for child, or gain one if that is nil.
func (in *inode) keeps(child *inode) bool {
	return in.immutable() || child != nil && (in.guarded() || child.guarded())
}
