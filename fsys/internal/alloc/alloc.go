// Package alloc hands out blocks and inodes, and keeps the tables that go with
// them: both bitmaps, the checksum table and the state block. It begins each
// block of a table when it is first needed.
//
// Both are taken low first, which keeps a sparse image small. A freed block is
// held until the commit that frees it is durable, because until then a crash
// brings back the file that had it. A block that a snapshot has pinned is free in
// the bitmap once no file has it, but is neither taken nor counted as available.
package alloc

import (
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// The reasons that blocks which count as free cannot be taken yet.
var (
	// ErrHeld means that a commit will release them.
	ErrHeld = errors.New("the free blocks await a commit")

	// ErrParked means that they are parked: see Space.Park.
	ErrParked = errors.New("the free blocks are still being read")
)

// Space is what the allocators remember between operations. The cache's lock
// guards it.
type Space struct {
	sb *layout.Superblock

	// No free run of each size lies below its cursor. That is exact for single
	// blocks and for inodes, and a guess for the rest.
	cursors     [len(runSizes)]layout.Addr
	inodeCursor uint64
	spareGoal   layout.Addr // after the last block that the snapshots took

	// Where a search for each size has found nothing. A cursor that has been moved
	// back skips those blocks of the bitmap, or each low free would cost a reading
	// of all that is full, and an undone operation could never get past it.
	barren [len(runSizes)]indexSet

	running, sealed Held // the frees of the running transaction and of the one being committed
	parked          Held

	withheld []layout.Run
}

// NewSpace returns the allocators of a volume.
func NewSpace(sb *layout.Superblock) *Space {
	return &Space{sb: sb, inodeCursor: 1, running: Held{}, parked: Held{}}
}

// Reset forgets where the free blocks and inodes are, after the tables have changed
// in another way. Nothing may be held.
func (s *Space) Reset() { *s = *NewSpace(s.sb) }

// A Tx is one run of an operation's use of the allocators.
type Tx struct {
	space *Space
	sb    *layout.Superblock
	cache *cache.Tx

	state, before layout.State
	loaded        bool
	taken, freed  []layout.Run
	released      []layout.Run // what is freed and not pinned, or unpinned and free
	retained      uint64       // blocks that are freed and pinned
	keptBefore    uint64
	counted       bool // keptBefore is set

	// The Space's spareGoal follows only a run that stands. One that is undone must
	// take the same blocks again, for those are what the host has reserved for it.
	spareGoal layout.Addr

	pins layout.Bitmap // see pinned

	// Snapshots is the run's use of their tree.
	Snapshots snapshot.Tx

	// Lowest has the run take the lowest free blocks, however scattered.
	Lowest bool
}

// Begin readies tx for a run.
func (tx *Tx) Begin(space *Space, c *cache.Tx) {
	*tx = Tx{space: space, sb: space.sb, cache: c, taken: tx.taken[:0], freed: tx.freed[:0], released: tx.released[:0], pins: tx.pins}
	tx.spareGoal = space.spareGoal
	tx.Snapshots.Begin(tx.sb, c, tx)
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

// Available returns how many blocks are free and not pinned, the reserves included.
func (tx *Tx) Available() (uint64, error) {
	state, err := tx.State()
	if err != nil {
		return 0, err
	}
	head, err := tx.Snapshots.Head()
	if err != nil {
		return 0, err
	}
	if !tx.counted {
		tx.keptBefore, tx.counted = head.Kept, true
	}
	return state.FreeBlocks - min(state.FreeBlocks, head.Kept+tx.Snapshots.Taken()), nil
}

// Retained returns how many of the blocks that the run has freed are pinned, as of Finish.
func (tx *Tx) Retained() uint64 { return tx.retained }

// CheckFloor follows Finish. If on balance the run has taken blocks, it must leave at
// least floor of them available.
func (tx *Tx) CheckFloor(floor uint64) error {
	if len(tx.taken) == 0 {
		return nil
	}
	left, err := tx.Available()
	if before := tx.before.FreeBlocks - min(tx.before.FreeBlocks, tx.keptBefore); err == nil && left < min(before, floor) {
		return errNoSpace
	}
	return err
}

// Finish ends a run that changes things.
func (tx *Tx) Finish() error {
	// Bits are cleared last, so that an operation cannot take what it has freed.
	for _, run := range tx.freed {
		if err := tx.clearBits(run); err != nil {
			return err
		}
	}
	if err := tx.Snapshots.Finish(); err != nil || tx.state == tx.before {
		return err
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
	tx.space.spareGoal = tx.spareGoal
	for _, run := range tx.released {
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
