package engine

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// A volume has a tree of snapshots, and the flag that keeps older versions from
// writing it, only while it has snapshots. The tree's blocks are free in the bitmap,
// so it begins and ends with the superblock that names it, and a crash leaks nothing.
// Callers of what follows hold snapshotting, or are opening the volume.

// readSnapshots loads the list, and returns the commit to which a rollback has begun.
func (e *Engine) readSnapshots() (rollback uint64, _ error) {
	var all snapshot.List
	err := e.view(func(tx *tx) error {
		head, err := tx.alloc.Snapshots.Head()
		if err == nil {
			rollback, err = head.Rollback, tx.alloc.Snapshots.Records(&all)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	e.snapshots, e.doomed = all.Divide(layout.SnapshotHead{Rollback: rollback})
	if later := e.snapshots.From(rollback); rollback != 0 && len(later) != 1 {
		return 0, e.sb.SnapshotHeadRef().Damaged("it tells of a rollback to no snapshot")
	}
	if len(all) > 0 && all[len(all)-1].Commit > e.cache.Latest() {
		return 0, e.sb.SnapshotHeadRef().Damaged("a snapshot is later than the last commit")
	}
	return rollback, nil
}

// resumeSnapshots finishes what the last writer left undone.
func (e *Engine) resumeSnapshots() error {
	rollback, err := e.readSnapshots()
	if err == nil && rollback != 0 {
		e.rollingBack = true
		err = e.finishRollback(rollback)
	}
	if err == nil {
		err = e.publish(e.snapshotHead(), false)
	}
	if err != nil {
		return err
	}
	// What cannot be freed keeps its blocks, and the rest of the volume can be used.
	if err = e.finishDeleting(); layout.IsDamage(err) || isFull(err) {
		return nil
	}
	return err
}

// viewSnapshots is resumeSnapshots for a reader, who sees a rollback as finished.
func (e *Engine) viewSnapshots() error {
	rollback, err := e.readSnapshots()
	if layout.IsDamage(err) && e.sb.Features.Required&layout.FeatureRollback == 0 {
		e.snapshots, e.snapshotsErr = nil, err // the files can be read without them
		return nil
	}
	if err != nil || rollback == 0 {
		return err
	}
	past, err := snapshot.PastAtRest(e.homes, e.sb, rollback)
	if err == nil {
		e.homes = past.Over(e.homes)
		e.newCache(e.cache.Latest())
	}
	return err
}

func (e *Engine) snapshotHead() (head layout.Addr) {
	if sb := e.Superblock(); sb.HasSnapshots() {
		head = sb.SnapshotHead
	}
	return head
}

// plantSnapshots sees that the volume has a tree.
func (e *Engine) plantSnapshots() error {
	var planted bool
	err := e.update(func(tx *tx) error { // which an unfinished rollback refuses, and so keeps its flag
		if planted = !tx.alloc.Snapshots.Exists(); !planted {
			return nil
		}
		head, err := tx.alloc.Snapshots.Plant()
		tx.then = func() { e.sb.SetSnapshots(head, false) }
		return err
	})
	if err == nil && planted {
		err = e.Sync()
	}
	if err != nil {
		return err
	}
	return e.publish(e.snapshotHead(), false)
}

// fellSnapshots ends a tree that has no snapshots.
func (e *Engine) fellSnapshots() error {
	if e.opts.ReadOnly || e.snapshotHead() == 0 || len(e.snapshots)+len(e.doomed) > 0 {
		return nil
	}
	if err := e.Sync(); err != nil {
		return err
	}
	if err := e.publish(0, false); err != nil {
		return err
	}
	return e.tidy(func(tx *tx) error {
		tx.then = func() { e.sb.SetSnapshots(0, false) }
		return tx.alloc.Snapshots.Fell()
	})
}

// publish has the superblocks name a tree, or none, and say whether a rollback is
// under way. It writes nothing if they do so already.
func (e *Engine) publish(head layout.Addr, rollback bool) error {
	return e.republish(func(sb *layout.Superblock) { sb.SetSnapshots(head, rollback) })
}
