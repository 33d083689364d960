package engine

import (
	"cmp"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// A Snapshot is the volume as it was at one instant.
type Snapshot struct {
	Name string
	Time time.Time

	// ID is higher for a later snapshot, and is never that of another.
	ID uint64
}

func describe(s layout.Snapshot) Snapshot {
	return Snapshot{Name: s.Name, Time: s.Time.Time(), ID: s.Commit}
}

// A refusal is an errno with a message of its own.
type refusal struct {
	errno syscall.Errno
	text  string
}

func refuse(errno syscall.Errno, format string, args ...any) error {
	return &refusal{errno, fmt.Sprintf(format, args...)}
}

func (r *refusal) Error() string { return r.text }
func (r *refusal) Unwrap() error { return r.errno }

// Snapshots returns the volume's snapshots, oldest first.
func (e *Engine) Snapshots() (list []Snapshot, err error) {
	err = e.view(func(*tx) error {
		for _, s := range e.snapshots {
			list = append(list, describe(s))
		}
		return e.snapshotsErr
	})
	return list, err
}

// findSnapshot returns a snapshot by its name. The caller holds the cache's lock.
func (e *Engine) findSnapshot(name string) (layout.Snapshot, error) {
	if i := e.snapshots.Named(name); i >= 0 {
		return e.snapshots[i], nil
	}
	if e.snapshotsErr != nil {
		return layout.Snapshot{}, e.snapshotsErr
	}
	return layout.Snapshot{}, refuse(syscall.ENOENT, "there is no snapshot %q", name)
}

// CreateSnapshot makes a durable snapshot that holds every operation which has
// returned. That takes the same time and space whatever the volume holds.
//
// A name has 1 to 255 bytes and no slash. The error wraps EINVAL for any other, EEXIST
// for one that is taken, and EMLINK if the volume has 1,000 snapshots already.
func (e *Engine) CreateSnapshot(name string) (Snapshot, error) {
	if err := layout.ValidateSnapshotName(name); err != nil {
		return Snapshot{}, refuse(syscall.EINVAL, "%v", err)
	}
	e.snapshotting.Lock()
	defer e.snapshotting.Unlock()
	if err := e.plantSnapshots(); err != nil {
		return Snapshot{}, err
	}
	// The snapshot is of the commit that has its record, and so also holds the
	// operations that join that commit later.
	var s layout.Snapshot
	err := e.update(func(tx *tx) error {
		s = layout.Snapshot{Commit: tx.blocks.Commit(), Time: tx.now(), Name: name}
		switch {
		case e.snapshots.Named(name) >= 0:
			return refuse(syscall.EEXIST, "there is already a snapshot %q", name)
		case len(e.snapshots) >= layout.MaxSnapshots:
			return refuse(syscall.EMLINK, "a volume can have at most %d snapshots; delete one first", layout.MaxSnapshots)
		case s.Commit >= layout.MaxSnapshotCommit/2:
			return refuse(syscall.EOVERFLOW, "the volume's count of commits is too high for a snapshot")
		}
		tx.then = func() { e.snapshots = append(slices.Clip(e.snapshots), s) }
		return tx.alloc.Snapshots.Record(s)
	})
	if err != nil {
		_ = e.fellSnapshots() // if it was to be the first; the next writer tries again
		return Snapshot{}, err
	}
	return describe(s), e.Sync()
}

// SnapshotSize returns how many bytes deleting a snapshot would free: those that
// neither the volume nor another snapshot has.
func (e *Engine) SnapshotSize(name string) (int64, error) {
	var s layout.Snapshot
	var others snapshot.List
	err := e.view(func(*tx) (err error) {
		s, err = e.findSnapshot(name)
		others = without(e.snapshots, s)
		return err
	})
	if err != nil {
		return 0, err
	}
	var blocks uint64
	at := snapshot.OwnCopiesOf(s.Commit, others)
	err = e.eachCopy(&at, func(tx *tx, c layout.Copy) error {
		if others.Need(c.From, c.Until) {
			return nil
		}
		weight, err := tx.alloc.Snapshots.Weight(c)
		if err == nil {
			blocks += weight
		}
		return err
	})
	return int64(blocks) * blockSize, err
}

func without(list snapshot.List, s layout.Snapshot) snapshot.List {
	return slices.DeleteFunc(slices.Clone(list), func(other layout.Snapshot) bool { return other.Commit == s.Commit })
}

// DeleteSnapshot durably deletes a snapshot, and frees what only it held. It works on
// a full volume. The error wraps ENOENT if there is no such snapshot, and EBUSY if it
// is open.
func (e *Engine) DeleteSnapshot(name string) error {
	e.snapshotting.Lock()
	defer e.snapshotting.Unlock()
	err := e.update(func(tx *tx) error {
		s, err := e.findSnapshot(name)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(e.views, func(v *view) bool { return !v.instant && v.past.Commit() == s.Commit }) {
			return refuse(syscall.EBUSY, "snapshot %q is in use", name)
		}
		s.Deleting = true
		tx.then = func() { e.snapshots, e.doomed = without(e.snapshots, s), append(e.doomed, s) }
		return tx.alloc.Snapshots.Record(s)
	})
	if err != nil {
		return err
	}
	if err = e.finishDeleting(); err != nil {
		err = fmt.Errorf("snapshot %q is deleted, but not all of its space is free: %w", name, err)
	}
	// A full volume may have lacked the blocks to free its deleted files.
	_ = e.drainOrphans()
	return cmp.Or(e.Sync(), err)
}

// finishDeleting frees what deleted snapshots still hold, and the tree if no other is
// left. The caller holds snapshotting.
func (e *Engine) finishDeleting() error {
	if err := e.sweepSnapshots(toFree); err != nil {
		return err
	}
	return e.fellSnapshots()
}

// sweepSnapshots finishes deleting the doomed snapshots. The caller holds snapshotting.
func (e *Engine) sweepSnapshots(purpose purpose) error {
	for len(e.doomed) > 0 {
		s := e.doomed[0]
		at := snapshot.OwnCopiesOf(s.Commit, e.snapshots)
		for done := false; !done; {
			var next snapshot.Cursor
			err := e.change(purpose, func(tx *tx) (err error) {
				if next, done, err = tx.sweep(&at); done {
					tx.then = func() { e.doomed = e.doomed[1:] }
					return tx.alloc.Snapshots.Erase(s)
				}
				return err
			})
			if err != nil {
				return err
			}
			at = next
		}
	}
	return nil
}

// sweep discards the next copy that no snapshot needs, or passes some that one does.
// It returns the cursor as it is if the step stands.
func (tx *tx) sweep(at *snapshot.Cursor) (next snapshot.Cursor, done bool, _ error) {
	const maxPassed = 256
	for range maxPassed {
		c, found, err := tx.alloc.Snapshots.Next(at)
		if !found {
			return *at, err == nil, err
		}
		if !tx.e.snapshots.Need(c.From, c.Until) {
			next = *at
			next.Pass(c)
			return next, false, tx.alloc.Snapshots.Discard(c)
		}
		at.Pass(c)
	}
	return *at, false, nil
}
