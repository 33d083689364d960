package fsys

import (
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
)

// The orphan list holds each inode whose blocks are yet to be freed: one with no
// name, or one being trimmed to its size. An inode joins in the step that makes
// it so, and its blocks go in as many later steps as it takes. The list is linked
// both ways through the inodes, so joining and leaving need no block.

// relist puts an inode on the list or takes it off, as its state requires.
func (tx *tx) relist(in *inode) error {
	if in.listed == in.Orphaned() {
		return nil
	}
	state, err := tx.alloc.State()
	if err != nil {
		return err
	}
	self := uint64(in.ino)
	in.listed, in.dirty = !in.listed, true
	if in.listed {
		in.PrevOrphan, in.NextOrphan, state.Orphans = 0, state.Orphans, self
		return tx.relink(in.NextOrphan, prevOrphan, 0, self)
	}
	prev, next := in.PrevOrphan, in.NextOrphan
	in.PrevOrphan, in.NextOrphan = 0, 0
	if prev == 0 {
		if state.Orphans != self {
			return in.damaged("it is missing from the orphan list")
		}
		state.Orphans = next
	}
	if err := tx.relink(prev, nextOrphan, self, next); err != nil {
		return err
	}
	return tx.relink(next, prevOrphan, self, prev)
}

func prevOrphan(in *inode) *uint64 { return &in.PrevOrphan }
func nextOrphan(in *inode) *uint64 { return &in.NextOrphan }

// relink changes a link of a neighbour on the list, if there is one.
func (tx *tx) relink(neighbour uint64, link func(*inode) *uint64, from, to uint64) error {
	if neighbour == 0 {
		return nil
	}
	in, err := tx.orphan(neighbour, link, from)
	if err == nil {
		*link(in), in.dirty = to, true
	}
	return err
}

// orphan returns a member of the list, one of whose links is known.
func (tx *tx) orphan(ino uint64, link func(*inode) *uint64, want uint64) (*inode, error) {
	in, err := tx.inode(Ino(ino))
	if errors.Is(err, errNoInode) || err == nil && (!in.listed || *link(in) != want) {
		return nil, tx.sb.InodeDamaged(ino, "the orphan list is broken there")
	}
	return in, err
}

// drainOrphans finishes with every orphan that nobody holds. It passes over one
// that is damaged, and gives up at a break in the list: neither keeps the rest of
// the volume from being used.
func (e *Engine) drainOrphans() error {
	var kept uint64 // the last that was passed over
	for {
		var ino uint64
		err := e.view(func(tx *tx) (err error) {
			ino, err = tx.orphanAfter(kept)
			return err
		})
		if err == nil && ino != 0 {
			if err = e.reap(Ino(ino)); isDamage(err) || errors.Is(err, errInUse) {
				kept, err = ino, nil
			}
		}
		if isDamage(err) {
			return nil
		}
		if err != nil || ino == 0 {
			return err
		}
	}
}

// orphanAfter returns the member that follows prev, or the first if prev is 0.
// It checks the link back, so a walk cannot go in circles.
func (tx *tx) orphanAfter(prev uint64) (uint64, error) {
	state, err := tx.alloc.State()
	if err != nil {
		return 0, err
	}
	next := state.Orphans
	if prev != 0 {
		in, err := tx.inode(Ino(prev))
		if err != nil {
			return 0, err
		}
		next = in.NextOrphan
	}
	if next != 0 {
		_, err = tx.orphan(next, prevOrphan, prev)
	}
	return next, err
}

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

// freeBudget is how many items one step frees, if the journal can take it.
const freeBudget = 128

// freeInSteps repeats a step that frees up to budget items, until it is done.
// The caller holds the file's lock.
func (e *Engine) freeInSteps(ino Ino, step func(in *inode, budget int) (done bool, _ error)) error {
	for budget := freeBudget; ; {
		var done bool
		err := e.update(func(tx *tx) error {
			in, err := tx.inode(ino)
			if err == nil {
				done, err = step(in, budget)
			}
			return err
		})
		if errors.Is(err, cache.ErrTooLarge) && budget > 1 {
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
