package snapshot

import (
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

// Preserve copies a block aside before the commit until changes it. A body of nil
// records that damage has cost the snapshots that block.
func (tx *Tx) Preserve(old layout.Header, body []byte, until uint64) (c layout.Copy, _ error) {
	c = layout.Copy{From: old.Commit, Until: until, Of: old.Placeless()}
	keys := c.Keys()
	last, ok, err := tx.last(keys)
	if c.Key = keys.First; ok {
		c.Key = last.Key + 1
	}
	switch {
	case err != nil:
		return c, err
	case c.Key == keys.Limit || until > layout.MaxSnapshotCommit:
		return c, fmt.Errorf("the snapshots have run out of numbers; delete them all: %w", syscall.ENOSPC)
	case body == nil:
		return c, tx.put(c.Item())
	}
	if c.At, err = tx.take(); err != nil {
		return c, err
	}
	block, err := tx.blocks.Init(c.Ref())
	if err != nil {
		return c, err
	}
	copy(layout.Body(block), body)
	if tx.sb.Detach(c.Of, layout.Body(block)); c.Of.Kind == layout.KindBlockBitmap {
		if err := tx.pin(c.Of.Owner, layout.Body(block), true); err != nil {
			return c, err
		}
	}
	return c, tx.put(c.Item())
}

// Adopt lists a copy that another tree has made, and pins what it needs.
func (tx *Tx) Adopt(c layout.Copy) error {
	if c.At != 0 {
		tx.taken = append(tx.taken, c.At)
	}
	if c.Of.Kind == layout.KindBlockBitmap {
		bits, err := tx.Body(c)
		if err == nil {
			err = tx.pin(c.Of.Owner, bits, true)
		}
		if err != nil {
			return err
		}
	}
	return tx.put(c.Item())
}

// Body returns what a copy holds.
func (tx *Tx) Body(c layout.Copy) ([]byte, error) { return bodyOf(c, tx.sb, tx.blocks.Read) }

func bodyOf(c layout.Copy, sb *layout.Superblock, read func(layout.Ref) ([]byte, error)) ([]byte, error) {
	if c.At == 0 {
		ref, _ := sb.Place(c.Of)
		return nil, ref.Damaged("the snapshot lost it to damage")
	}
	block, err := read(c.Ref())
	if err != nil {
		return nil, err
	}
	return layout.Body(block), nil
}

// A Cursor is a place in a walk through the copies of one snapshot.
type Cursor struct {
	commit uint64 // 0 for those of every snapshot
	ranges [2]layout.Keys
}

// AllCopies begins a walk through every copy.
func AllCopies() Cursor { return CopiesOf(0) }

// CopiesOf begins a walk through the copies that the snapshot of a commit has.
func CopiesOf(commit uint64) Cursor { return OwnCopiesOf(commit, nil) }

// OwnCopiesOf is CopiesOf, but may leave out those that a later one of others has.
// It then passes only what was copied between the two, and the copies of the bitmap.
func OwnCopiesOf(commit uint64, others List) Cursor {
	last := uint64(layout.MaxSnapshotCommit)
	if later := others.From(commit + 1); len(later) > 0 {
		last = later[0].Commit
	}
	const bitmapBlocks = layout.MaxBlocks/layout.BitsPerBlock + 1
	return Cursor{commit, [...]layout.Keys{layout.BitmapCopyKeys(0, bitmapBlocks), layout.OtherCopyKeys(commit+1, last)}}
}

// Next returns the next copy, and whether there is one. It moves the cursor past the
// copies of other snapshots, even if it fails, but not past that one.
func (tx *Tx) Next(at *Cursor) (c layout.Copy, found bool, err error) {
	for i := range at.ranges {
		keys := &at.ranges[i]
		err = tx.scan(*keys, func(it layout.Item) bool {
			c, keys.First = it.Copy(), it.Key
			found = at.commit == 0 || c.Serves(at.commit)
			return !found
		})
		if found || err != nil {
			return c, found, err
		}
		keys.First = keys.Limit
	}
	return c, false, nil
}

// Pass moves the cursor past the copy that Next returned.
func (at *Cursor) Pass(c layout.Copy) {
	if c.Of.Kind == layout.KindBlockBitmap {
		at.ranges[0].First = c.Key + 1
	} else {
		at.ranges[1].First = c.Key + 1
	}
}

// Each calls visit for the copies from the cursor on, and moves it past each for which
// visit succeeds.
func (tx *Tx) Each(at *Cursor, visit func(layout.Copy) error) error {
	for {
		c, found, err := tx.Next(at)
		if !found {
			return err
		}
		if err := visit(c); err != nil {
			return err
		}
		at.Pass(c)
	}
}

// Weight returns how many blocks Discard would free, apart from the tree's.
func (tx *Tx) Weight(c layout.Copy) (uint64, error) {
	_, free, err := tx.pinnedOnlyBy(c)
	return Count(free) + min(uint64(c.At), 1), err
}

// Discard removes a copy that no snapshot needs. It takes no block.
func (tx *Tx) Discard(c layout.Copy) error {
	only, free, err := tx.pinnedOnlyBy(c)
	if err == nil && only != nil {
		err = tx.pin(c.Of.Owner, only, false)
	}
	if err == nil && c.At != 0 {
		tx.freed = append(tx.freed, c.At)
		err = tx.blocks.Drop(c.Ref())
	}
	if err != nil {
		return err
	}
	for run := range free.Runs(layout.Addr(c.Of.Owner * layout.BitsPerBlock)) {
		tx.head.Kept -= run.Count
		tx.space.Unpinned(run)
	}
	return tx.remove(c.Key)
}

// pinnedOnlyBy returns the blocks that a copy of the bitmap has and no other does, and
// those of them that the volume does not use. A pinned block is not used again, so the
// copies that have it follow each other, and only the two neighbours need be asked.
func (tx *Tx) pinnedOnlyBy(c layout.Copy) (only, free layout.Bitmap, _ error) {
	if c.Of.Kind != layout.KindBlockBitmap {
		return nil, nil, nil
	}
	var neighbours []layout.Copy
	older, ok, err := tx.last(layout.Keys{First: c.Keys().First, Limit: c.Key})
	if ok {
		neighbours = append(neighbours, older.Copy())
	}
	if err == nil {
		err = tx.scan(layout.Keys{First: c.Key + 1, Limit: c.Keys().Limit}, func(newer layout.Item) bool {
			neighbours = append(neighbours, newer.Copy())
			return false
		})
	}
	if err != nil {
		return nil, nil, err
	}
	if only, err = tx.Body(c); err != nil {
		return nil, nil, err
	}
	only = Without(only)
	for _, neighbour := range neighbours {
		bits, err := tx.Body(neighbour)
		if err != nil {
			return nil, nil, err
		}
		only = Without(only, bits)
	}
	used, err := tx.space.Used(c.Of.Owner)
	return only, Without(only, used), err
}
