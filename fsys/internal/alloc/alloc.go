// Package alloc hands out blocks and inodes, and keeps the tables that go with
// them: both bitmaps, the checksum table and the state block. It begins each
// block of a table when it is first needed.
//
// Both are taken low first, which keeps a sparse image small. A freed block is
// held until the commit that frees it is durable, because until then a crash
// brings back the file that had it.
package alloc

import (
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
)

// ErrHeld means that the only free blocks are held: a commit will release them.
var ErrHeld = errors.New("the free blocks await a commit")

// Space is what the allocators remember between operations. The cache's lock
// guards it.
type Space struct {
	sb *layout.Superblock

	// No free run of each size lies below its cursor. That is exact for single
	// blocks and for inodes, and a guess for the rest.
	cursors     [len(runSizes)]layout.Addr
	inodeCursor uint64

	// Where a search for each size has found nothing. A cursor that has been moved
	// back skips those blocks of the bitmap, or each low free would cost a reading
	// of all that is full, and an undone operation could never get past it.
	barren [len(runSizes)]indexSet

	running, sealed Held // the frees of the running transaction and of the one being committed

	withheld []layout.Run
}

// NewSpace returns the allocators of a volume.
func NewSpace(sb *layout.Superblock) *Space {
	return &Space{sb: sb, inodeCursor: 1, running: Held{}}
}

// A Tx is one run of an operation's use of the allocators.
type Tx struct {
	space *Space
	sb    *layout.Superblock
	cache *cache.Tx

	state, before layout.State
	loaded        bool
	taken, freed  []layout.Run

	// Lowest has the run take the lowest free blocks, however scattered.
	Lowest bool
}

// Begin readies tx for a run.
func (tx *Tx) Begin(space *Space, c *cache.Tx) {
	*tx = Tx{space: space, sb: space.sb, cache: c, taken: tx.taken[:0], freed: tx.freed[:0]}
}

// State returns the volume's counters. Finish writes back any change to them.
func (tx *Tx) State() (*layout.State, error) {
	if !tx.loaded {
		block, err := tx.cache.Read(tx.sb.StateRef())
		if err != nil {
			return nil, err
		}
		if tx.state, err = tx.sb.DecodeState(block); err != nil {
			return nil, err
		}
		tx.before, tx.loaded = tx.state, true
	}
	return &tx.state, nil
}

// Finish ends a run that changes things. If on balance it has taken blocks, it
// must leave at least floor of them free.
func (tx *Tx) Finish(floor uint64) error {
	// Bits are cleared last, so that an operation cannot take what it has freed.
	for _, run := range tx.freed {
		if err := tx.clearBits(run); err != nil {
			return err
		}
	}
	if tx.state == tx.before {
		return nil
	}
	if tx.state.FreeBlocks < min(tx.before.FreeBlocks, floor) {
		return errNoSpace
	}
	block, err := tx.cache.Write(tx.sb.StateRef())
	if err != nil {
		return err
	}
	tx.state.Put(block)
	return nil
}

// Keep follows a run whose changes stand.
func (tx *Tx) Keep() {
	for _, run := range tx.freed {
		tx.space.running.Add(run)
	}
}

// Undo follows a run whose changes do not.
func (tx *Tx) Undo() {
	for _, run := range tx.taken {
		tx.space.rewind(run.Start, layout.MaxExtent)
	}
}

// eachPart cuts a run where it crosses from one table block to the next.
func eachPart(run layout.Run, perBlock uint64, visit func(part layout.Run) error) error {
	for run.Count > 0 {
		n := min(run.Count, perBlock-uint64(run.Start)%perBlock)
		if err := visit(layout.Run{Start: run.Start, Count: n}); err != nil {
			return err
		}
		run = layout.Run{Start: run.Start + layout.Addr(n), Count: run.Count - n}
	}
	return nil
}
