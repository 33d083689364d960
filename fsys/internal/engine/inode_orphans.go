package engine

import (
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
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
		err := e.tidy(func(tx *tx) (err error) {
			ino, err = tx.orphanAfter(kept)
			return err
		})
		if err == nil && ino != 0 {
			if err = e.reap(Ino(ino)); layout.IsDamage(err) || errors.Is(err, errInUse) {
				kept, err = ino, nil
			}
		}
		if layout.IsDamage(err) {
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
