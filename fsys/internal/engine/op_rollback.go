package engine

import (
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// A rollback is recorded first, and then writes each of the snapshot's copies over the
// block that it is of. The copies stay, so the snapshot is whole throughout, a reader
// can be shown it in the volume's place, and after a crash the work starts again.
// Nothing is allocated meanwhile, so it needs no free block.

var errRollingBack = refuse(syscall.EBUSY, "the volume is being rolled back")

// RollbackOptions are the variants of Rollback.
type RollbackOptions struct {
	DeleteLater bool // delete the snapshots that are later than the one named
}

// Rollback durably makes the volume what it was at a snapshot, which stays. A crash
// leaves it wholly as it was or wholly rolled back.
//
// The error wraps ENOTEMPTY if there are later snapshots, unless they may be deleted.
// It wraps EBUSY if a caller holds an inode, or has a snapshot or an instant open.
// Calls that are made during a rollback fail with EBUSY too, as do all after one that
// the device has cut short, which the next Open finishes.
func (e *Engine) Rollback(name string, opts RollbackOptions) error {
	e.snapshotting.Lock()
	defer e.snapshotting.Unlock()
	var target layout.Snapshot
	permit := func(*tx) (err error) {
		target, err = e.rollbackTarget(name, opts)
		return err
	}
	if err := e.view(permit); err != nil {
		return err
	}
	if err := e.rehearseRollback(target.Commit); err != nil {
		return err
	}
	if err := e.publish(e.snapshotHead(), true); err != nil {
		return err
	}
	err := e.update(func(tx *tx) error {
		head, err := tx.alloc.Snapshots.Head()
		if err == nil {
			err, head.Rollback = permit(tx), target.Commit
		}
		tx.then = func() {
			standing, later := e.snapshots.Divide(*head)
			e.snapshots, e.doomed, e.rollingBack = standing, append(e.doomed, later...), true
		}
		return err
	})
	if err != nil {
		_ = e.publish(e.snapshotHead(), false) // or the next writer does
		return err
	}
	if err := e.finishRollback(target.Commit); err != nil {
		return err
	}
	_ = e.drainOrphans() // those that the snapshot had; what cannot be freed stays on the list
	return e.Sync()
}

// rollbackTarget returns a snapshot if the volume can be rolled back to it now. The
// caller holds the cache's lock.
func (e *Engine) rollbackTarget(name string, opts RollbackOptions) (layout.Snapshot, error) {
	s, err := e.findSnapshot(name)
	switch later := e.snapshots.From(s.Commit + 1); {
	case err != nil:
		return s, err
	case e.writable() != nil:
		return s, e.writable()
	case len(later) > 0 && !opts.DeleteLater:
		return s, refuse(syscall.ENOTEMPTY, "rolling back to %q would delete every later snapshot, from %q on", name, later[0].Name)
	case len(e.views) > 0 || e.holds.any():
		return s, refuse(syscall.EBUSY, "the volume cannot be rolled back while it is in use")
	}
	return s, nil
}

// rehearseRollback reads all that a rollback will: the tree, the bitmap and its copies,
// and the copies that it restores or discards. Once it has begun there is no way back,
// so damage must be found first.
func (e *Engine) rehearseRollback(commit uint64) error {
	staying, _ := e.snapshots.Divide(layout.SnapshotHead{Rollback: commit})
	at := snapshot.AllCopies()
	err := e.eachCopy(&at, func(tx *tx, c layout.Copy) (err error) {
		discarded := c.At != 0 && !staying.Need(c.From, c.Until)
		if discarded || c.Serves(commit) || c.Of.Kind == layout.KindBlockBitmap {
			_, err = tx.alloc.Snapshots.Body(c)
		}
		return err
	})
	if err == nil {
		_, _, err = e.restoreBitmap(nil)
	}
	return err
}

func (e *Engine) finishRollback(commit uint64) error {
	if err := e.sweepSnapshots(toRestore); err != nil {
		return err
	}
	// A block that is restored may lose its home before its commit is durable. So the
	// rollback must be durable first, and the deletions too, which read the bitmap.
	if err := e.Sync(); err != nil {
		return err
	}
	past, err := e.restoreCopies(commit)
	if err != nil {
		return err
	}
	kept, high, err := e.restoreBitmap(past)
	if err != nil {
		return err
	}
	err = e.change(toRestore, func(tx *tx) error {
		state, err := tx.alloc.State()
		if err != nil {
			return err
		}
		if past != nil {
			past.BitmapHigh, past.Generation = high, state.Generation // these only ever grow
			*state = *past
		}
		head, err := tx.alloc.Snapshots.Head()
		if err == nil {
			*head = layout.SnapshotHead{Kept: kept}
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := e.forgetUndone(); err != nil {
		return err
	}
	return e.publish(e.snapshotHead(), false)
}

// restoreCopies writes back all of a snapshot's copies but that of the state, which it
// returns if there is one.
func (e *Engine) restoreCopies(commit uint64) (past *layout.State, _ error) {
	for at := snapshot.CopiesOf(commit); ; {
		var c layout.Copy
		var found bool
		err := e.change(toRestore, func(tx *tx) (err error) {
			if c, found, err = tx.alloc.Snapshots.Next(&at); !found {
				return err
			}
			body, err := tx.alloc.Snapshots.Body(c)
			if err != nil {
				return err
			}
			ref, _ := tx.sb.Place(c.Of)
			if ref.Kind != layout.KindState {
				return tx.restore(ref, body)
			}
			block := slices.Concat(make([]byte, layout.HeaderSize), body)
			tx.sb.Attach(ref, layout.Body(block))
			state, err := tx.sb.DecodeState(block)
			past = &state
			return err
		})
		if err != nil || !found {
			return past, err
		}
		at.Pass(c)
	}
}

// restore gives a block a body as a copy has it, whatever it held.
func (tx *tx) restore(ref layout.Ref, body []byte) error {
	block, err := tx.blocks.Replace(ref)
	if err != nil {
		return err
	}
	copy(layout.Body(block), body)
	tx.sb.Attach(ref, layout.Body(block))
	return tx.sb.ValidateBody(block, ref)
}

// restoreBitmap empties the blocks of the bitmap that were begun after the snapshot. It
// returns how many blocks only snapshots now have, and how far the bitmap is written.
// With no past it only reads.
func (e *Engine) restoreBitmap(past *layout.State) (kept, high uint64, _ error) {
	for index := uint64(0); index == 0 || index < high; index++ {
		var here uint64
		err := e.change(toRestore, func(tx *tx) error {
			state, err := tx.alloc.State()
			if err != nil {
				return err
			}
			if high = state.BitmapHigh; past != nil && index >= past.BitmapHigh && tx.sb.BitmapStored(index, high) {
				ref, _ := tx.sb.BitmapRef(tx.sb.BitmapSpan(index).Start)
				if err := tx.restore(ref, nil); err != nil {
					return err
				}
			}
			used, err := tx.alloc.Used(index)
			if err != nil {
				return err
			}
			pins, err := tx.alloc.Snapshots.Pinned(index)
			here = snapshot.Count(snapshot.Without(pins, used))
			return err
		})
		if err != nil {
			return 0, 0, err
		}
		kept += here
	}
	return kept, high, nil
}

// forgetUndone clears memory of the blocks that the rollback has freed, gives them back
// to the host, and admits callers again.
func (e *Engine) forgetUndone() error {
	e.reserving.Lock()
	defer e.reserving.Unlock()
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	if err := e.settle(); err != nil {
		return err
	}
	e.room.Sweep()
	e.cache.Purge(e.space.Reset)
	if err := e.readState(toSurvey); err != nil {
		return err
	}
	e.cache.Locked(func() { e.rollingBack = false })
	return nil
}
