package engine

import (
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// OpenSnapshot returns a snapshot as a read-only device, which holds a closed volume
// with no snapshots of its own. It can be opened, checked and copied like any other.
// The snapshot cannot be deleted until the device is closed, and the device fails once
// the Engine is.
func (e *Engine) OpenSnapshot(name string) (disk.Device, error) {
	v, err := e.openView(func(homes disk.Device) (*view, error) {
		s, err := e.findSnapshot(name)
		if err != nil {
			return nil, err
		}
		return e.addView(homes, s.Commit, fmt.Sprintf("%s (snapshot %q)", e.dev.Info().Name, name), false), nil
	})
	if err != nil {
		return nil, err
	}
	// Copies that are made from now on are added as they are.
	at := snapshot.CopiesOf(v.past.Commit())
	err = e.eachCopy(&at, func(_ *tx, c layout.Copy) error {
		v.past.Add(c, nil)
		return nil
	})
	if err != nil {
		_ = v.Close() // it cannot fail
		return nil, err
	}
	return v, nil
}

// OpenInstant is OpenSnapshot for the volume as it is now, with every operation that
// has returned. It stores nothing, and so works on a volume that is full or read-only,
// or whose device has failed.
//
// The device never costs the writer anything that it needs. It fails with ESTALE from
// the time that the writer would otherwise have run out of space, or has changed
// 256 MiB of metadata.
func (e *Engine) OpenInstant() (disk.Device, error) {
	v, err := e.openView(func(homes disk.Device) (*view, error) {
		return e.addView(homes, e.cache.Latest(), e.dev.Info().Name, true), nil
	})
	if err != nil {
		return nil, err
	}
	return v, nil
}

// openView calls add under the cache's lock, and then brings every block home. A device
// that has failed takes none, but then nothing changes either, and memory stands in.
func (e *Engine) openView(add func(homes disk.Device) (*view, error)) (v *view, err error) {
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	homes, failed := e.homes, e.dev.failed() != nil
	e.cache.Locked(func() {
		if failed {
			homes = (&journal.Replay{Blocks: e.cache.Ahead()}).Overlay(homes)
		}
		if err = e.admit(toRead); err == nil {
			v, err = add(homes)
		}
	})
	if err != nil || e.opts.ReadOnly || failed {
		return v, err
	}
	if err = e.settle(); err != nil {
		e.endViews(func(other *view) bool { return other == v }, err)
	}
	return v, err
}

// eachCopy calls visit within a step for each copy from a cursor on, once if it succeeds.
func (e *Engine) eachCopy(at *snapshot.Cursor, visit func(*tx, layout.Copy) error) error {
	const perStep = 256 // so that a writer does not wait long
	for found := true; found; {
		err := e.run(func(tx *tx) (err error) {
			for range perStep {
				var c layout.Copy
				if c, found, err = tx.alloc.Snapshots.Next(at); !found {
					return err
				}
				if err := visit(tx, c); err != nil {
					return err
				}
				at.Pass(c)
			}
			return nil
		}, toSurvey)
		if err != nil {
			return err
		}
	}
	return nil
}
