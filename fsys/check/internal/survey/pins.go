package survey

import (
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// checkBitmapCopies finds what should be pinned.
func (s *Survey) checkBitmapCopies() {
	all, block := s.Snapshots, make([]byte, layout.BlockSize)
	all.Pinned, all.Left = BlockSet{}, BlockSet{}
	var indexes []uint64
	for id := range all.copies {
		if id.Kind == layout.KindBlockBitmap {
			indexes = append(indexes, id.Owner)
		}
	}
	slices.Sort(indexes)
	for _, index := range indexes {
		held, until := newBitmap(), uint64(0)
		for _, c := range all.copies[identity(s.bitmapRef(index))] {
			if c.At == 0 || s.Read(c.Ref(), block) != nil {
				continue
			}
			bits := layout.Bitmap(layout.Body(block))
			if run, ok := firstOfBoth(bits, all.Own[index], index); ok {
				s.snapshotFault(c.At, "a copy of the block bitmap has %s, which the snapshots use themselves", span("block", run))
				s.spoilServed(c, "its copy of %s is wrong")
			}
			s.checkNotReused(index, until, bits)
			include(held, bits)
			if all.Rollback == 0 || c.From <= all.Rollback { // a rollback takes back what later ones lack
				all.Left[index], until = Without(held, bits), c.Until
			}
		}
		if !raw.AllZero(held) {
			all.Pinned[index] = held
		}
	}
	all.Pinned.AddAll(all.Own)
}

// checkNotReused requires a version of a block of the bitmap to have nothing that the
// copies until some commit have had and let go. A deletion relies on that.
func (s *Survey) checkNotReused(index, until uint64, bits layout.Bitmap) {
	if run, ok := firstOfBoth(s.Snapshots.Left[index], bits, index); ok {
		s.snapshotFault(run.Start, "a snapshot keeps %s, and something later has taken it", span("block", run))
		s.spoil("a block that it keeps may have been used again", func(snap layout.Snapshot) bool { return snap.Commit < until })
	}
}

// firstOfBoth returns the first run that two versions of a block of the bitmap share.
func firstOfBoth(a, b layout.Bitmap, index uint64) (layout.Run, bool) {
	for run := range Without(a, Without(a, b)).Runs(layout.Addr(index * layout.BitsPerBlock)) {
		return run, true
	}
	return layout.Run{}, false
}

// shareOwn counts as Shared those of the snapshots' own blocks that a file has too.
func (s *Survey) shareOwn() {
	for run := range s.Snapshots.Own.Within(s.Used).Runs() {
		s.Shared.Add(run)
	}
}

// checkPins holds the pins to their definition, and to the blocks that the files use.
func (s *Survey) checkPins() {
	all := s.Snapshots
	for _, index := range slices.Sorted(maps.Keys(all.Left)) {
		s.checkNotReused(index, all.LastCopied(s.bitmapRef(index)), s.Used[index])
	}
	if high := max(s.State.BitmapHigh, s.undoneHigh); s.stateKnown && high < all.Pinned.High() {
		s.fault(At(s.Super.State.Start, 0), "the block bitmap is said to have %d blocks, and the snapshots need %d", high, all.Pinned.High())
	}
	if all.hidden {
		return
	}
	for run := range all.Pinned.Minus(all.pins).Runs() {
		s.snapshotFault(s.Super.SnapshotHead, "the snapshots need %s, and have no pin there", span("block", run))
	}
	for run := range all.pins.Minus(all.Pinned).Runs() {
		s.snapshotFault(s.Super.SnapshotHead, "the snapshots pin %s, and have no need to", span("block", run))
	}
	if kept := s.Kept(); all.head.Kept != kept && all.Rollback == 0 && s.stateKnown && !s.hidden.blocks {
		s.fault(At(s.Super.SnapshotHead, 0), "the count of blocks that snapshots keep is %d, and should be %d", all.head.Kept, kept)
	}
}

// Kept counts the blocks that only the snapshots have.
func (s *Survey) Kept() uint64 { return s.Snapshots.Pinned.Minus(s.Used).Size() }

// Prune forgets the copies that no snapshot in Standing needs, and takes the tree to
// have these blocks.
func (s *Survey) Prune(tree BlockSet) {
	all, copies := s.Snapshots, s.Snapshots.AllCopies()
	clear(all.copies)
	all.Tree, all.Own = Union(tree), BlockSet{}
	for _, c := range copies {
		if all.Standing.Need(c.From, c.Until) {
			all.AddCopy(c)
		}
	}
	s.checkBitmapCopies()
	all.Own.AddAll(tree)
	all.Pinned.AddAll(tree)
}
