package engine

import (
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
)

// freeBudget is how many items one step frees, if the journal can take it.
const freeBudget = 128

var errInUse = errors.New("the inode is still held")

// reap frees an inode that has no name and no hold, or finishes trimming one
// that has a name.
func (e *Engine) reap(ino Ino) error {
	defer e.files.lock(ino).unlock()
	e.reaping.RLock()
	defer e.reaping.RUnlock()
	return e.freeInSteps(ino, func(in *inode, budget int) (bool, error) {
		switch {
		case in.Links > 0:
			return in.trim(budget)
		case e.holds.has(ino):
			return false, errInUse
		}
		return in.dismantle(budget)
	})
}

// awaitReaping waits for the files that are being freed. The kernel forgets a file
// only after unlink has returned, so a write that follows may come before the
// space does.
func (e *Engine) awaitReaping() {
	e.reaping.Lock()
	defer e.reaping.Unlock()
}

// freeInSteps repeats a step that frees up to budget items, until it is done.
// The caller holds the file's lock.
func (e *Engine) freeInSteps(ino Ino, step func(in *inode, budget int) (done bool, _ error)) error {
	for budget := freeBudget; ; {
		var done bool
		err := e.tidy(func(tx *tx) error {
			in, err := tx.inode(ino)
			if err == nil {
				done, err = step(in, budget)
			}
			return err
		})
		if tooMuch(err) && budget > 1 {
			budget /= 2
		} else if err != nil || done {
			return err
		}
	}
}

// trim frees up to budget extents past the size, if the inode is being trimmed.
func (in *inode) trim(budget int) (done bool, _ error) {
	keep := blocksFor(int64(in.Size))
	for ; in.Flags&layout.Trimming != 0; budget-- {
		it, ok, err := in.data.last()
		switch {
		case err != nil:
			return false, err
		case !ok || it.Extent().Limit() <= keep:
			in.Flags, in.dirty = in.Flags&^layout.Trimming, true
		case budget == 0:
			return false, nil
		default:
			if err := in.cut(it.Extent(), keep, layout.MaxFileBlocks, true); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

// dismantle frees up to budget items of an inode's trees, and then the inode.
func (in *inode) dismantle(budget int) (done bool, _ error) {
	for _, t := range [...]*tree{&in.data, &in.xattrs} {
		for ; t.kind() != 0 && !t.Empty(); budget-- {
			if budget == 0 {
				return false, nil
			}
			it, _, err := t.last()
			switch {
			case err != nil:
			case it.Type == layout.ItemExtent:
				err = in.cut(it.Extent(), 0, layout.MaxFileBlocks, true)
			default:
				err = t.remove(it.Key)
			}
			if err != nil {
				return false, err
			}
		}
	}
	in.Mode, in.dirty = 0, true
	return true, nil
}
