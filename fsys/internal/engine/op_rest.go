package engine

import (
	"cmp"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// A Rest is an open volume whose log is empty and whose blocks are all at home.
type Rest struct {
	Superblock layout.Superblock
	Device     disk.Resizer
	Host       disk.Device // below the claim, for reserving space

	// Switched must be called once the superblocks have a new geometry, and before the
	// old regions are given up.
	Switched func(layout.Geometry)
}

// AtRest holds up every caller while work gives the volume a new geometry. No block of
// a file or a snapshot may move.
func AtRest(e *Engine, work func(Rest) error) error {
	e.snapshotting.Lock()
	defer e.snapshotting.Unlock()
	// Until a deletion has ended, the tree may name blocks that work would take for free.
	if err := e.finishDeleting(); err != nil {
		return err
	}
	e.reserving.Lock()
	defer e.reserving.Unlock()
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	var err error
	e.cache.Locked(func() {
		if err = e.admit(toChange); err == nil && slices.ContainsFunc(e.views, isInstant) {
			err = refuse(syscall.EBUSY, "the volume is being read as of an instant; try again when that has ended")
		}
		e.resting = err == nil
	})
	if err != nil {
		return err
	}
	defer e.cache.Locked(func() { e.resting = false })
	if err := e.commit(); err != nil {
		return err
	}
	if err := e.closeLog(); err != nil {
		return err
	}
	var workErr error
	e.cache.Purge(func() {
		e.space.Reset()
		workErr = work(Rest{Superblock: e.published, Device: e.dev, Host: e.host, Switched: e.switched})
		err = e.reopenLog()
	})
	if err != nil {
		err = e.dev.fail(err)
	}
	return cmp.Or(workErr, err)
}

// switched takes a new geometry. The caller holds every lock that AtRest does.
func (e *Engine) switched(g layout.Geometry) {
	e.sb.Geometry, e.published.Geometry = g, g
	e.sb.Sequence++
	e.published.Sequence++
	for _, v := range e.views {
		v.past.Grown(g)
	}
}

// reopenLog goes on after the work at rest, unless that has left the geometry in doubt.
func (e *Engine) reopenLog() error {
	sb, err := layout.ReadSuperblock(e.dev)
	switch {
	case err != nil:
		return err
	case *sb != e.published:
		return layout.Ref{Kind: layout.KindSuperblock}.Damaged("it is not what was written")
	}
	replay, err := journal.Recover(e.dev, e.sb)
	if err != nil {
		return err
	}
	log, err := e.room.Start(replay)
	if err == nil {
		e.log = log
	}
	return err
}
