package room

import (
	"fmt"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// Start is journal.Start, on a host that may have no space left.
func (k *Keeper) Start(replay *journal.Replay) (*journal.Log, error) {
	k.log.Store(0) // the journal may have moved since a Close
	if err := k.clearUp(replay); err != nil {
		return nil, err
	}
	log, err := journal.Start(k.dev, k.sb, replay)
	if err != nil {
		return nil, err
	}
	if replay.Dirty() {
		k.discard(logFrom(k.sb, k.sb.LogFloor().End()))
	}
	if !k.keepFloor() && !k.Short() {
		k.caution.Store(probation)
		k.sweep(k.dev)
		k.keepFloor()
	}
	return log, nil
}

// clearUp gives back what a writer that did not close has left: the blocks of its
// unfinished commit, and those that it had reserved. Nothing that the replay
// depends on changes.
func (k *Keeper) clearUp(replay *journal.Replay) error {
	if !replay.Dirty() || !replay.Whole() || !k.discards.Load() {
		return nil
	}
	// After a kill, the commit that freed a block may be only in the host's cache.
	if err := k.dev.Flush(); err != nil {
		return err
	}
	floor, homes := k.sb.LogFloor(), slices.Sorted(maps.Keys(replay.Blocks))
	if k.reserveHomes(homes) != nil {
		k.caution.Store(probation)
	}
	k.sweep(replay.Overlay(k.dev))
	k.discard(logFrom(k.sb, max(replay.End, floor.End())))
	if k.Reserves() && k.reserveHomes(homes) == nil {
		return nil
	}
	// Each mark but the last says no more than the record after it.
	marks := slices.DeleteFunc(slices.Clone(replay.Marks[:max(len(replay.Marks)-1, 0)]), floor.Contains)
	for _, mark := range marks[:min(len(marks), 2*len(homes))] {
		k.discard(layout.Run{Start: mark, Count: 1})
	}
	if err := k.reserveHomes(homes); err != nil {
		return fmt.Errorf("it was not closed, and needs up to %d KiB to recover: %w", (uint64(len(homes))+floor.Count)*layout.BlockSize>>10, err)
	}
	return nil
}

// Relieve gives back all that it can, after the host has refused. It first calls
// commit, which must make every change so far durable, and if rest is set must
// also empty the log. Nothing else may reserve or commit until it returns.
func (k *Keeper) Relieve(commit func(rest bool) error) error {
	wasShort, floor := k.caution.Swap(probation) > 0, k.sb.LogFloor()
	if !k.discards.Load() || !k.Reserves() || wasShort && k.LogBlocks() <= floor.Count {
		return commit(false)
	}
	// From here on no operation can put anything in a free block, so those that
	// are free after the commit stay so.
	k.ledger.drain()
	k.log.Store(min(k.log.Load(), floor.Count))
	if err := commit(true); err != nil {
		return err
	}
	if k.discard(logFrom(k.sb, floor.End())); !wasShort {
		k.sweep(k.dev)
	}
	return nil
}

// Lend finds space for the homes of a record, which are in order, out of the log's
// own if need be. It is for a writer that cannot refuse a change, and that empties
// the log after each record.
func (k *Keeper) Lend(record layout.Record, homes []layout.Addr) {
	if k.reserveHomes(homes) == nil {
		return
	}
	blocks := journal.Blocks(len(record))
	k.caution.Store(probation)
	k.log.Store(min(k.log.Load(), blocks))
	k.discard(logFrom(k.sb, k.sb.Log().Start+layout.Addr(blocks)))
}

// Close gives back what was reserved and not used, and all of the log but its
// floor. The volume must be at rest; used is the part of the log that was written.
func (k *Keeper) Close(used layout.Run) {
	used.Count = max(used.Count, k.log.Load())
	k.Freed(used.Intersect(logFrom(k.sb, k.sb.LogFloor().End())))
	if reserved := k.ledger.drain(); k.Short() {
		k.sweep(k.dev) // a reservation that is refused may keep a part
	} else if len(reserved) > 0 && k.discards.Load() {
		// What cannot be read costs only the host's space.
		if bitmap, err := OpenBitmap(k.dev, k.sb); err == nil {
			for run := range reserved.Runs() {
				_ = bitmap.EachFree(run, k.Freed)
			}
		}
	}
	k.keepFloor()
}

func (k *Keeper) keepFloor() bool { return k.ReserveLog(k.sb.LogFloor().Count) == nil }

// logFrom returns the end of the log, from a block on.
func logFrom(sb *layout.Superblock, start layout.Addr) layout.Run {
	return sb.Log().Intersect(layout.Run{Start: start, Count: sb.Log().Count})
}
