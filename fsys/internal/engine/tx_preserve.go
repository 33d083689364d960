package engine

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
)

// A step that has changed a block which a snapshot still shares is undone, as if the
// block had not been in memory. The block is copied aside in a step of its own, and
// the first runs again. So no operation knows of snapshots, and none grows with them.

// maxPreserved is how many blocks one step copies aside, which the smallest journal holds.
const maxPreserved = 8

// checkPreserved ends a step, unless the snapshots have all that it has changed.
func (tx *tx) checkPreserved() error {
	if len(tx.e.snapshots) == 0 {
		return nil
	}
	for old := range tx.blocks.Originals() {
		if header := layout.ReadHeader(old); tx.shared(header) {
			tx.owed = append(tx.owed, header.Ref)
		}
	}
	if len(tx.owed) == 0 {
		return nil
	}
	// Only what gives space back may copy into the reserves.
	if tx.owedFloor = tx.sb.Reserve(); tx.reserve == deleteReserve || tx.purpose == toFree {
		tx.owedFloor = 0
	}
	return cache.ErrAgain
}

// shared reports whether a snapshot has a block as the running transaction found it.
func (tx *tx) shared(h layout.Header) bool {
	return !h.Kind.OfSnapshots() && tx.e.snapshots.Need(h.Commit, tx.blocks.Commit())
}

// preserve is the step that copies aside the first of the blocks that are owed.
func (tx *tx) preserve() error {
	tx.blocks.Again()
	// Taking a block for a copy may change the state, so that goes first.
	state := tx.sb.StateRef()
	if _, err := tx.blocks.Read(state); err != nil {
		return err
	}
	for _, ref := range append([]layout.Ref{state}, tx.owed[:min(len(tx.owed), maxPreserved)]...) {
		// Others have run meanwhile. If the block has left the cache it may have been freed.
		block := tx.blocks.Unchanged(ref)
		if block == nil || !tx.shared(layout.ReadHeader(block)) {
			continue
		}
		c, err := tx.alloc.Snapshots.Preserve(layout.ReadHeader(block), layout.Body(block), tx.blocks.Commit())
		if err != nil {
			return err
		}
		tx.copies = append(tx.copies, c)
		// Sealed again, it has a commit that tells it from the copy.
		if _, err := tx.blocks.Write(ref); err != nil {
			return err
		}
	}
	if err := tx.alloc.Finish(); err != nil {
		return err
	}
	return tx.alloc.CheckFloor(tx.owedFloor)
}
