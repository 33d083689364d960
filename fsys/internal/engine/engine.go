package engine

import (
	"sync"
	"sync/atomic"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/room"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// An Engine is an open inodefs volume.
type Engine struct {
	// The locks, in the order that they are taken:
	//
	//	snapshotting  the making and deleting of snapshots, a rollback, growth and a new label
	//	files     one file's contents; two in order of number
	//	reaping   shared while an unlinked file is freed
	//	reserving the host's space, so that none is reserved while all is given back
	//	commitMu  the journal
	//	gate      shared while a block is mapped but its data not yet written
	//	(cache)   all metadata; never held over the device
	//	(holds)
	//
	// Reading a file takes only its own lock and the cache's.
	snapshotting sync.Mutex
	files        fileLocks
	reaping      sync.RWMutex
	reserving    sync.Mutex
	commitMu     sync.Mutex
	gate         sync.RWMutex

	dev   *device
	host  disk.Device        // below the claim
	homes disk.Device        // dev, or for a reader what recovery would make of it
	sb    *layout.Superblock // changed only under the cache's lock; its geometry under commitMu and reserving too
	opts  Options
	cache *cache.Cache
	holds holds
	room  *room.Keeper // nil if the volume is read-only

	toldFull atomic.Bool // the present shortage on the host has been reported

	// Guarded by the cache's lock.
	space       *alloc.Space
	inodeHigh   uint64 // the table has never been written past this inode
	closing     bool   // callers are refused, and only orphans are still being freed
	resting     bool   // changes wait: see AtRest and whileStill
	rollingBack bool   // callers are refused
	views       []*view

	// Changed under both snapshotting and the cache's lock.
	snapshots    snapshot.List
	doomed       snapshot.List // those whose blocks are yet to be freed
	snapshotsErr error         // why a reader has no list

	// Guarded by commitMu.
	published layout.Superblock // as the device has it
	log       *journal.Log      // nil if the volume is read-only or closed
	record    layout.Record
	durable   uint64 // how many of the cache's transactions are

	committer *committer // nil if nothing commits in the background
	closed    atomic.Bool
	closeOnce sync.Once
	closeErr  error
}

var _ volume.Volume = (*Engine)(nil)
