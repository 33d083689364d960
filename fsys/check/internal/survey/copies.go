package survey

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// Identity returns what all copies of a block have in common: a node's address, or
// the kind and index of a table's block.
func Identity(ref layout.Ref) layout.Ref {
	if ref.Kind.IsTree() {
		return layout.Ref{Addr: ref.Addr}
	}
	return ref.Placeless()
}

// checkCopies reads each copy. They come in the order of their keys, which for those
// of one block is that of their age.
func (s *Survey) checkCopies(copies []layout.Copy) {
	all, block := s.Snapshots, make([]byte, layout.BlockSize)
	wasEmpty := false // the last was an empty copy of the block bitmap
	for _, c := range copies {
		place, id := cmp.Or(c.At, s.Super.SnapshotHead), Identity(c.Of)
		if !all.Torn && !all.records.Need(c.From, c.Until) {
			s.snapshotFault(place, "no snapshot needs the copy of %s", s.describe(c.Of))
		}
		err := s.readCopy(c, block)
		if err != nil {
			s.snapshotDamage(err)
			s.spoilServed(c, "its copy of %s is damaged")
			c.At, all.hidden = 0, true
		} else if c.At != 0 {
			all.Own.Add(OneBlock(c.At))
		}
		// Growth can cover a block of the bitmap with tables, and later lay it bare as new.
		empty := c.At != 0 && c.Of.Kind == layout.KindBlockBitmap && raw.AllZero(layout.Body(block))
		if older := all.Copies[id]; len(older) > 0 && c.From < older[len(older)-1].Until && !(empty && wasEmpty) {
			s.snapshotFault(place, "two copies of %s overlap, or are out of order", s.describe(c.Of))
			for _, rival := range [...]layout.Copy{older[len(older)-1], c} {
				s.spoilServed(rival, "its copy of %s has a rival")
			}
		}
		all.Copies[id], wasEmpty = append(all.Copies[id], c), empty
	}
}

// readCopy fills block with a copy, if it has a body, and verifies it.
func (s *Survey) readCopy(c layout.Copy, block []byte) error {
	ref := c.Ref()
	ref.Addr = cmp.Or(c.At, s.Super.SnapshotHead)
	switch {
	case c.Until > s.lastCommit:
		return ref.Damaged("it is later than the last commit that the journal has")
	case c.At == 0 && c.Of.Kind == layout.KindBlockBitmap:
		return ref.Damaged("it is of the block bitmap, and has no body")
	case c.At == 0:
		return nil
	}
	if err := s.Read(ref, block); err != nil {
		return err
	}
	s.Advance(layout.BlockSize)
	var err error
	switch body := layout.Body(block); {
	case c.Of.Kind.IsTree():
		err = s.Super.ValidateNode(body, c.Of.Kind)
	case c.Of.Kind == layout.KindState:
		s.Super.Attach(c.Of, body)
		_, err = s.Super.DecodeState(block)
	case c.Of.Kind == layout.KindBlockBitmap:
		for run := range layout.Bitmap(body).Runs(s.Super.BitmapSpan(c.Of.Owner).Start) {
			if !s.Super.InData(run) {
				err = fmt.Errorf("no file can have %s", span("block", run))
			}
		}
	}
	if err != nil {
		return ref.Damaged("it is not a valid " + c.Of.Kind.String())
	}
	return nil
}

func (s *Survey) describe(of layout.Ref) string {
	ref, _ := s.Super.Place(of)
	return fmt.Sprintf("block %d (%v)", ref.Addr, ref.Kind)
}

// spoilServed spoils the snapshots that have a copy. The reason has a %s for the block.
func (s *Survey) spoilServed(c layout.Copy, reason string) {
	s.spoil(fmt.Sprintf(reason, s.describe(c.Of)), func(snap layout.Snapshot) bool { return c.Serves(snap.Commit) })
}

// copyAt returns the copy of a block that the snapshot of a commit has, if it has one.
func (all *Snapshots) copyAt(ref layout.Ref, commit uint64) (layout.Copy, bool) {
	copies := all.Copies[Identity(ref)]
	i, _ := slices.BinarySearchFunc(copies, commit+1, func(c layout.Copy, until uint64) int { return cmp.Compare(c.Until, until) })
	if i == len(copies) || !copies[i].Serves(commit) {
		return layout.Copy{}, false
	}
	return copies[i], true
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
	for _, copies := range s.Snapshots.Copies {
		for _, c := range copies {
			if c.Serves(commit) {
				past.Add(c, nil)
			}
		}
	}
	return past.Over(s.Dev)
}

// stateAt returns the state of the snapshot of a commit, if it can be read.
func (s *Survey) stateAt(commit uint64) (layout.State, bool) {
	block := make([]byte, layout.BlockSize)
	if !s.readAt(s.Super.StateRef(), commit, block) {
		return layout.State{}, false
	}
	state, err := s.Super.DecodeState(block)
	return state, err == nil || state.FreeBlocks == layout.Repairing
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

// checkNoneMissing requires each snapshot to have a copy of the state, and of each
// block of the bitmap, if that has changed since. It takes a walk through a snapshot's
// files to know what else it needs.
func (s *Survey) checkNoneMissing(gaps []layout.Keys) {
	block := make([]byte, layout.BlockSize)
	require := func(ref layout.Ref, needs func(commit uint64) bool) {
		changed := uint64(0)
		if s.Read(ref, block) == nil {
			changed = layout.ReadHeader(block).Commit
		} else if keys := (layout.Copy{Of: ref}).Keys(); slices.ContainsFunc(gaps, func(gap layout.Keys) bool { return overlap(gap, keys) }) {
			changed = NoLimit
		}
		s.spoil("it lacks its copy of "+s.describe(ref), func(snap layout.Snapshot) bool {
			_, copied := s.Snapshots.copyAt(ref, snap.Commit)
			return !copied && snap.Commit < changed && needs(snap.Commit)
		})
	}
	// A repair marks the state before it can copy it.
	require(s.Super.StateRef(), func(uint64) bool {
		_, err := s.Super.DecodeState(block)
		return err == nil
	})
	highs, highest := map[uint64]uint64{}, uint64(0)
	for _, snap := range s.Snapshots.Standing {
		state, _ := s.stateAt(snap.Commit)
		highs[snap.Commit], highest = state.BitmapHigh, max(highest, state.BitmapHigh)
	}
	for index := uint64(0); index < highest && len(s.Snapshots.Standing) > 0 && s.Failed == nil; index++ {
		if s.Super.BitmapStored(index, highest) {
			require(s.bitmapRef(index), func(commit uint64) bool { return index < highs[commit] })
		}
	}
}
