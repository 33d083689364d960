package workload

import (
	"context"
	"math"
	"strconv"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/engine"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// Create makes a file of any type.
func Create(name string, spec fsys.Spec) Op {
	return newOp(int64(len(spec.Target)), onEntry(name, func(s *session, dir fsys.Ino, base string) (string, error) {
		return s.created(s.Create(dir, base, spec))
	}), "create %s mode %o umask %o target of %d", name, spec.Mode, spec.Umask, len(spec.Target))
}

// Touch makes an empty regular file.
func Touch(name string) Op { return Create(name, fsys.Spec{Mode: fsys.TypeRegular | 0o644}) }

// Mkdir makes a directory.
func Mkdir(name string) Op { return Create(name, fsys.Spec{Mode: fsys.TypeDir | 0o755}) }

// CreateUnlinked makes a file with no name, and holds it in a slot.
func CreateUnlinked(slot int, dir string) Op {
	return newOp(0, onInode(dir, func(s *session, ino fsys.Ino) (string, error) {
		attr, err := s.CreateUnlinked(ino, fsys.Spec{Mode: fsys.TypeRegular | 0o666, Umask: 0o022})
		if err == nil {
			s.keep(slot, attr.Ino)
		}
		return describe(attr, err)
	}), "create #%d unlinked in %s", slot, dir)
}

// Hold holds a file in a slot.
func Hold(slot int, name string) Op {
	return newOp(always, onEntry(name, func(s *session, dir fsys.Ino, base string) (string, error) {
		attr, err := s.Lookup(dir, base)
		if err == nil {
			s.keep(slot, attr.Ino)
		}
		return describe(attr, err)
	}), "hold %s as #%d", name, slot)
}

// Release empties a slot.
func Release(slot int) Op {
	return newOp(always, func(s *session) (string, error) {
		s.keep(slot, 0)
		return "", nil
	}, "release #%d", slot)
}

// Link gives a file another name.
func Link(oldName, newName string) Op {
	return newOp(0, onInode(oldName, func(s *session, ino fsys.Ino) (string, error) {
		return onEntry(newName, func(s *session, dir fsys.Ino, base string) (string, error) {
			return s.created(s.Link(ino, dir, base))
		})(s)
	}), "link %s %s", oldName, newName)
}

// Unlink removes a name.
func Unlink(name string) Op {
	return newOp(always, onEntry(name, func(s *session, dir fsys.Ino, base string) (string, error) {
		return "", s.Unlink(dir, base)
	}), "unlink %s", name)
}

// Rmdir removes a directory.
func Rmdir(name string) Op {
	return newOp(always, onEntry(name, func(s *session, dir fsys.Ino, base string) (string, error) {
		return "", s.Rmdir(dir, base)
	}), "rmdir %s", name)
}

// Rename moves a name.
func Rename(oldName, newName string, opts fsys.RenameOptions) Op {
	return newOp(0, onEntry(oldName, func(s *session, oldDir fsys.Ino, oldBase string) (string, error) {
		return onEntry(newName, func(s *session, newDir fsys.Ino, newBase string) (string, error) {
			return "", s.Rename(oldDir, oldBase, newDir, newBase, opts)
		})(s)
	}), "rename %s %s %+v", oldName, newName, opts)
}

// SetAttr changes attributes.
func SetAttr(name string, change fsys.Change) Op {
	needs := int64(always)
	if change.Fields&fsys.ChangeMode != 0 {
		needs = 0 // an ACL may have to be stored again
	}
	return newOp(needs, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		return describe(s.SetAttr(ino, change))
	}), "setattr %s fields %b mode %o size %d", name, change.Fields, change.Mode, change.Size)
}

// SetFlags replaces the flags of chattr(1).
func SetFlags(name string, flags fsys.Flags) Op {
	type flagger interface {
		SetFlags(fsys.Ino, fsys.Flags) (fsys.Attr, error)
	}
	return newOp(always, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		return describe(s.Volume.(flagger).SetFlags(ino, flags))
	}), "setflags %s %b", name, flags)
}

// Trim discards the free blocks, which nobody can tell.
func Trim() Op {
	return newOp(always, func(s *session) (_ string, err error) {
		if e, ok := s.Volume.(*fsys.Engine); ok {
			_, err = e.Trim(0, math.MaxInt64, 0)
		}
		return "", err
	}, "trim")
}

// Truncate sets a file's size.
func Truncate(name string, size int64) Op {
	op := SetAttr(name, fsys.Change{Fields: fsys.ChangeSize, Size: size})
	return newOp(op.needs, op.run, "truncate %s to %d", name, size)
}

// Write writes bytes that depend on seed.
func Write(name string, off, length int64, seed uint64, flags fsys.WriteFlags) Op {
	op := newOp(length, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		n, end, err := s.WriteAt(ino, volumetest.Bytes(seed, int(length)), off, flags)
		s.written = int64(n)
		return strconv.Itoa(n) + " bytes up to " + strconv.FormatInt(end, 10), err
	}), "write %s %d@%d flags %b", name, length, off, flags)
	op.span = &span{name, off, length, true, func(n int64) Op { return Write(name, off, n, seed, flags) }}
	if flags&fsys.WriteAppend != 0 {
		op.span.off = -1
	}
	return op
}

// Allocate reserves, frees or zeroes a range.
func Allocate(name string, off, length int64, flags fsys.AllocateFlags) Op {
	op := newOp(length, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		return "", s.Allocate(ino, off, length, flags)
	}), "allocate %s %d@%d flags %b", name, length, off, flags)
	op.span = &span{name, off, length, false, func(n int64) Op { return Allocate(name, off, n, flags) }}
	if flags&fsys.AllocatePunch != 0 {
		op.needs = 0
	}
	return op
}

// Swap exchanges the contents of two files.
func Swap(a, b string) Op {
	return newOp(0, onInode(a, func(s *session, first fsys.Ino) (string, error) {
		return onInode(b, func(s *session, second fsys.Ino) (string, error) {
			return "", s.SwapContents(first, second)
		})(s)
	}), "swap %s %s", a, b)
}

// Move gives new places to all of an inode's blocks, which nobody can tell.
func Move(name string) Op {
	op := newOp(0, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		if e, ok := s.Volume.(*fsys.Engine); ok {
			all := []layout.Run{{Count: e.Superblock().Blocks}}
			if err := engine.MoveBlocks(context.Background(), e, ino, engine.Move{From: all}); err != nil {
				return "", err
			}
		}
		return describe(s.GetAttr(ino))
	}), "move %s", name)
	op.copies = name
	return op
}

// SetXattr sets an extended attribute.
func SetXattr(name, attr string, value []byte, flags fsys.XattrFlags) Op {
	// A value lies in a tree, whose blocks may be only half full.
	return newOp(2*int64(len(value)), onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		return "", s.SetXattr(ino, attr, value, flags)
	}), "setxattr %s %s of %d flags %b", name, attr, len(value), flags)
}

// RemoveXattr removes an extended attribute.
func RemoveXattr(name, attr string) Op {
	return newOp(always, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		return "", s.RemoveXattr(ino, attr)
	}), "removexattr %s %s", name, attr)
}

// Sync makes all before it durable.
func Sync() Op {
	op := newOp(always, func(s *session) (string, error) { return "", s.Sync() }, "sync")
	op.syncs = true
	return op
}
