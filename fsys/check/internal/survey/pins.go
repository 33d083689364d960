package survey

import (
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// A departure is the blocks that some copy of one block of the bitmap has, and a later
// one lacks. They are pinned, so nothing that follows may have them.
type departure struct {
	last   layout.Copy
	blocks layout.Bitmap
}

// checkBitmapCopies finds what should be pinned.
func (s *Survey) checkBitmapCopies() {
	all, block := s.Snapshots, make([]byte, layout.BlockSize)
	var indexes []uint64
	for id := range all.Copies {
		if id.Kind == layout.KindBlockBitmap {
			indexes = append(indexes, id.Owner)
		}
	}
	slices.Sort(indexes)
	for _, index := range indexes {
		held, gone := newBitmap(), departure{}
		for _, c := range all.Copies[Identity(s.bitmapRef(index))] {
			if c.At == 0 || s.Read(c.Ref(), block) != nil {
				continue
			}
			bits := layout.Bitmap(layout.Body(block))
			if run, ok := firstOfBoth(bits, all.Own[index], index); ok {
				s.snapshotFault(c.At, "a copy of the block bitmap has %s, which the snapshots use themselves", span("block", run))
				s.spoilServed(c, "its copy of %s is wrong")
			}
			s.checkNotReused(gone, bits)
			include(held, bits)
			gone = departure{c, Without(held, bits)}
		}
		if all.Pinned[index] = held; !raw.AllZero(gone.blocks) {
			all.left = append(all.left, gone)
		}
	}
	maps.DeleteFunc(all.Pinned, func(_ uint64, bits layout.Bitmap) bool { return raw.AllZero(bits) })
	all.Pinned.AddAll(all.Own)
}

func (s *Survey) checkNotReused(gone departure, later layout.Bitmap) {
	if run, ok := firstOfBoth(gone.blocks, later, gone.last.Of.Owner); ok {
		s.snapshotFault(run.Start, "a snapshot keeps %s, and something later has taken it", span("block", run))
		s.spoil("a block that it keeps may have been used again", func(snap layout.Snapshot) bool { return snap.Commit < gone.last.Until })
	}
}

// firstOfBoth returns the first run that two versions of a block of the bitmap share.
func firstOfBoth(a, b layout.Bitmap, index uint64) (layout.Run, bool) {
	for run := range Without(a, Without(a, b)).Runs(layout.Addr(index * layout.BitsPerBlock)) {
		return run, true
	}
	return layout.Run{}, false
}

// checkPins holds the pins to their definition, and to the blocks that the files use.
func (s *Survey) checkPins() {
	all := s.Snapshots
	for run := range all.Own.Minus(all.Own.Minus(s.Used)).Runs() {
		s.Shared.Add(run) // and blameFiles says so
	}
	for _, gone := range all.left {
		if all.Rollback == 0 { // which takes back what later snapshots lack
			s.checkNotReused(gone, s.Used[gone.last.Of.Owner])
		}
	}
	if high := max(s.State.BitmapHigh, s.undone.BitmapHigh); s.stateKnown && high < all.Pinned.High() {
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
