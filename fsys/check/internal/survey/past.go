package survey

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// Past surveys the snapshot of a commit as a volume of its own.
func (s *Survey) Past(commit uint64, scope Scope) (*Survey, error) {
	past := newSurvey(&Reader{Dev: s.deviceAt(commit), Super: s.Super}, scope)
	return past, past.run()
}

// deviceAt returns the volume as the snapshot of a commit has it. A block whose copy
// is lost cannot be read.
func (s *Survey) deviceAt(commit uint64) disk.Device {
	homes := &Reader{Dev: s.Dev, Super: s.Super}
	past := snapshot.NewPast(s.Dev, s.Super, commit, func(c layout.Copy, body []byte) error {
		if c.At == 0 {
			return c.Of.Damaged("its copy is lost")
		}
		block := make([]byte, layout.BlockSize)
		err := homes.Read(c.Ref(), block)
		copy(body, layout.Body(block))
		return cmp.Or(homes.Failed, err)
	})
	for _, c := range s.Snapshots.AllCopies() {
		if c.Serves(commit) {
			past.Add(c, nil)
		}
	}
	return past.Over(s.Dev)
}

// copyAt returns the copy of a block that the snapshot of a commit has, if it has one.
func (all *Snapshots) copyAt(ref layout.Ref, commit uint64) (layout.Copy, bool) {
	copies := all.copies[identity(ref)]
	i, _ := slices.BinarySearchFunc(copies, commit+1, func(c layout.Copy, until uint64) int { return cmp.Compare(c.Until, until) })
	if i == len(copies) || !copies[i].Serves(commit) {
		return layout.Copy{}, false
	}
	return copies[i], true
}

// LastCopied returns the commit that made the newest copy of a block, or 0.
func (all *Snapshots) LastCopied(ref layout.Ref) uint64 {
	if copies := all.copies[identity(ref)]; len(copies) > 0 {
		return copies[len(copies)-1].Until
	}
	return 0
}

// readAt fills the body of block with a table's block as the snapshot of a commit has
// it, and reports whether it could.
func (s *Survey) readAt(ref layout.Ref, commit uint64, block []byte) bool {
	c, copied := s.Snapshots.copyAt(ref, commit)
	if !copied {
		return s.Read(ref, block) == nil
	}
	if c.At == 0 || s.Read(c.Ref(), block) != nil {
		return false
	}
	s.Super.Attach(ref, layout.Body(block))
	return true
}

// stateAt returns the state of the snapshot of a commit, if it can be read.
func (s *Survey) stateAt(commit uint64) (layout.State, bool) {
	block := s.borrow(1)
	defer s.giveBack(block)
	if !s.readAt(s.Super.StateRef(), commit, block) {
		return layout.State{}, false
	}
	state, err := s.Super.DecodeState(block)
	return state, err == nil || state.FreeBlocks == layout.Repairing
}

// Had reports whether some version of a block is part of the snapshot of a commit: a
// table's that had been written, or a node that was in use. In doubt it is.
func (s *Survey) Had(commit uint64, ref layout.Ref) bool {
	state, known := s.stateAt(commit)
	run := OneBlock(ref.Addr)
	switch {
	case !known || ref.Kind == layout.KindState:
		return true
	case ref.Kind == layout.KindInodeBitmap:
		return ref.Owner*layout.BitsPerBlock < state.InodeHigh
	case ref.Kind == layout.KindInodeTable:
		return ref.Owner*layout.InodesPerBlock < max(state.InodeHigh, layout.RootInode)
	case ref.Kind == layout.KindBlockBitmap:
		return s.Super.BitmapStored(ref.Owner, state.BitmapHigh)
	case ref.Kind == layout.KindChecksums:
		run = layout.Run{Start: layout.Addr(ref.Owner * layout.ChecksumsPerBlock), Count: layout.ChecksumsPerBlock}
	}
	block := s.borrow(1)
	defer s.giveBack(block)
	bitmap, bit := s.Super.BitmapRef(run.Start)
	return s.Super.BitmapStored(bitmap.Owner, state.BitmapHigh) && (!s.readAt(bitmap, commit, block) ||
		uint64(layout.Bitmap(layout.Body(block)).Count(bit, int(run.Count))) > s.Super.FixedIn(run))
}
