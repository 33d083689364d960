package engine

import (
	"errors"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// Rename implements Volume.
func (e *Engine) Rename(oldDir Ino, oldName string, newDir Ino, newName string, opts volume.RenameOptions) error {
	if opts.Exchange && (opts.NoReplace || opts.Whiteout) {
		return syscall.EINVAL
	}
	return e.updateNames(func(tx *tx) error {
		// Linux finds both directories, removed or not, before it looks at a name.
		for _, dir := range [...]Ino{oldDir, newDir} {
			if _, err := tx.directory(dir); err != nil && !errors.Is(err, syscall.ENOENT) {
				return err
			}
		}
		if volume.IsDots(oldName) || volume.IsDots(newName) && !opts.NoReplace {
			return syscall.EBUSY
		}
		from, err := tx.find(oldDir, oldName)
		if err != nil {
			return err
		}
		to, err := tx.find(newDir, newName)
		if err != nil {
			return err
		}
		if err := checkRename(&from, &to, opts); err != nil || from.child == to.child {
			return err
		}

		// The old name goes first, so that the new one can use its room.
		moved, displaced := from.child, to.child
		switch {
		case opts.Exchange:
			err = from.point(displaced)
		case opts.Whiteout:
			_, err = from.create(volume.Spec{Mode: volume.TypeChar, UID: opts.UID, GID: opts.GID})
		default:
			err = from.point(nil)
		}
		if err != nil {
			return err
		}
		if displaced != nil && !opts.Exchange {
			displaced.dropLink()
		}
		return to.point(moved)
	})
}

// checkRename gives Linux's errors, in its order.
func checkRename(from, to *dirName, opts volume.RenameOptions) error {
	moved, displaced := from.child, to.child
	switch {
	case moved == nil:
		return syscall.ENOENT
	case opts.NoReplace && displaced != nil:
		return syscall.EEXIST
	case opts.Exchange && displaced == nil:
		return syscall.ENOENT
	}
	if from.dir != to.dir {
		if err := refuseAncestor(moved, to.dir, syscall.EINVAL); err != nil {
			return err
		}
		refusal := syscall.ENOTEMPTY
		if opts.Exchange {
			refusal = syscall.EINVAL
		}
		if err := refuseAncestor(displaced, from.dir, refusal); err != nil {
			return err
		}
	}
	switch {
	case displaced == moved:
		return nil
	case from.permitChange() != nil || to.permitChange() != nil:
		return syscall.EPERM
	case displaced == nil || opts.Exchange:
		return nil
	case !displaced.mode().IsDir():
		if moved.mode().IsDir() {
			return syscall.ENOTDIR
		}
		return nil
	case !moved.mode().IsDir():
		return syscall.EISDIR
	case !displaced.data.Empty():
		return syscall.ENOTEMPTY
	}
	return nil
}

// refuseAncestor returns refusal if in is dir, or a directory above it.
func refuseAncestor(in, dir *inode, refusal syscall.Errno) error {
	if in == nil || !in.mode().IsDir() {
		return nil
	}
	// A mark that moves up at doubling intervals is met again in any circle.
	var above layout.Inode
	at, mark := dir.ino, Ino(0)
	for steps := 1; at != volume.RootIno; steps++ {
		if at == in.ino {
			return refusal
		}
		err := in.tx.decode(&above, at)
		if at == mark || errors.Is(err, errNoInode) {
			return dir.damaged("its parents do not lead to the root")
		}
		if err != nil {
			return err
		}
		if steps&(steps-1) == 0 {
			mark = at
		}
		at = Ino(above.Parent)
	}
	return nil
}
