package survey

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// identity returns what all copies of a block have in common: a node's address, or
// the kind and index of a table's block.
func identity(ref layout.Ref) layout.Ref {
	if ref.Kind.IsTree() {
		return layout.Ref{Addr: ref.Addr}
	}
	return ref.Placeless()
}

// AllCopies returns the copies in the order of their keys. One that is damaged has an
// At of 0.
func (all *Snapshots) AllCopies() (list []layout.Copy) {
	for _, copies := range all.copies {
		list = append(list, copies...)
	}
	slices.SortFunc(list, func(a, b layout.Copy) int { return cmp.Compare(a.Key, b.Key) })
	return list
}

// AddCopy records the newest copy of a block, and the block that it takes.
func (all *Snapshots) AddCopy(c layout.Copy) {
	all.copies[identity(c.Of)] = append(all.copies[identity(c.Of)], c)
	if c.At != 0 {
		all.Own.Add(OneBlock(c.At))
	}
}

// checkCopies reads each copy. They come in the order of their keys, which for those
// of one block is that of their age.
func (s *Survey) checkCopies(copies []layout.Copy) {
	all, block := s.Snapshots, make([]byte, layout.BlockSize)
	for _, c := range copies {
		place := cmp.Or(c.At, s.Super.SnapshotHead)
		if !all.Torn && !all.records.Need(c.From, c.Until) {
			s.snapshotFault(place, "no snapshot needs the copy of %s", s.describe(c.Of))
		}
		if c.Until > s.lastCommit {
			s.snapshotFault(place, "the copy of %s is later than the last commit", s.describe(c.Of))
			s.spoilServed(c, "its copy of %s is wrong")
		}
		if err := s.readCopy(c, block); err != nil {
			s.snapshotDamage(err)
			s.spoilServed(c, "its copy of %s is damaged")
			c.At, all.hidden = 0, true
		}
		// Growth can cover a block of the bitmap with tables, and later lay it bare as new.
		empty := c.At != 0 && c.Of.Kind == layout.KindBlockBitmap && raw.AllZero(layout.Body(block))
		if c.From < all.LastCopied(c.Of) && (!empty || !all.empty[c.Of] || c.Until <= all.LastCopied(c.Of)) {
			s.snapshotFault(place, "two copies of %s overlap, or are out of order", s.describe(c.Of))
			s.spoilServed(c, "it has two versions of %s")
			s.spoilRivals(c.Of, c.From)
		}
		if all.AddCopy(c); c.Of.Kind == layout.KindBlockBitmap {
			all.empty[c.Of] = empty
		}
	}
	for _, c := range copies {
		if c.Of.Addr != 0 && all.Own.Has(c.Of.Addr) {
			s.snapshotFault(c.Of.Addr, "the snapshots use this block themselves, and have a copy of a file's node there")
			s.spoilServed(c, "its copy of %s is wrong")
			delete(all.copies, identity(c.Of))
		}
	}
}

// readCopy fills block with a copy, if it has a body, and verifies it.
func (s *Survey) readCopy(c layout.Copy, block []byte) error {
	if c.At == 0 && c.Of.Kind == layout.KindBlockBitmap {
		return layout.Ref{Addr: s.Super.SnapshotHead, Kind: layout.KindSnapshotNode}.Damaged("a copy of the block bitmap has no body")
	}
	if c.At == 0 {
		return nil
	}
	if err := s.Read(c.Ref(), block); err != nil {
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
				err = errors.New("it has blocks that no file can")
			}
		}
	}
	if err != nil {
		return c.Ref().Damaged("it is not a valid " + c.Of.Kind.String())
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

// spoilRivals spoils the snapshots of each copy of a block that lasts past the commit
// from which there is another version.
func (s *Survey) spoilRivals(of layout.Ref, from uint64) {
	for _, c := range s.Snapshots.copies[identity(of)] {
		if c.Until > from {
			s.spoilServed(c, "it has two versions of %s")
		}
	}
}

// checkOriginal requires a block of the volume to be later than its copies, or a writer
// would copy it again. One that growth has laid bare has no commit.
func (s *Survey) checkOriginal(h layout.Header) {
	if h.Commit < s.Snapshots.LastCopied(h.Ref) && (h.Commit != 0 || !s.Snapshots.empty[h.Placeless()]) {
		s.snapshotFault(h.Addr, "this block of the %v is older than its copy", h.Kind)
		s.spoilRivals(h.Ref, h.Commit)
	}
}

// checkNodesPinned requires a snapshot's bitmap to have each node of which it has a copy,
// since a rollback writes the node there. Only a copy of the bitmap is held to that.
func (s *Survey) checkNodesPinned(copies []layout.Copy) {
	for _, c := range copies {
		if c.Of.Addr == 0 || s.Snapshots.Pinned.Has(c.Of.Addr) {
			continue
		}
		bitmap, _ := s.Super.BitmapRef(c.Of.Addr)
		s.spoil("its bitmap lacks "+s.describe(c.Of), func(snap layout.Snapshot) bool {
			_, copied := s.Snapshots.copyAt(bitmap, snap.Commit)
			return copied && c.Serves(snap.Commit)
		})
	}
}

// checkNoneMissing requires each snapshot to have a copy of the state, and of each
// block of the bitmap, if that has changed since. It takes a walk through a snapshot's
// files to know what else it needs.
func (s *Survey) checkNoneMissing(gaps []layout.Keys) {
	all, block := s.Snapshots, make([]byte, layout.BlockSize)
	require := func(ref layout.Ref) {
		changed, err := all.LastCopied(ref), s.Read(ref, block)
		if err == nil && ref.Kind == layout.KindState {
			_, err = s.Super.DecodeState(block) // a repair marks it before it can copy it
		}
		if err == nil {
			changed = layout.ReadHeader(block).Commit
		} else if ref.Kind == layout.KindBlockBitmap && hides(gaps, layout.BitmapCopyKeys(ref.Owner, 1)) {
			changed = NoLimit
		}
		s.spoil("it lacks its copy of "+s.describe(ref), func(snap layout.Snapshot) bool {
			_, copied := all.copyAt(ref, snap.Commit)
			return !copied && snap.Commit < changed && s.Had(snap.Commit, ref)
		})
	}
	require(s.Super.StateRef())
	for _, snap := range all.Standing {
		state, _ := s.stateAt(snap.Commit)
		all.inodeHigh, all.bitmapHigh = max(all.inodeHigh, state.InodeHigh), max(all.bitmapHigh, state.BitmapHigh)
	}
	for index := uint64(0); index < all.bitmapHigh && s.Failed == nil; index++ {
		if s.Super.BitmapStored(index, all.bitmapHigh) {
			require(s.bitmapRef(index))
		}
	}
}

// coverSnapshots requires the tables to be written as far as any snapshot's are. A
// writer would begin the rest afresh, and make no copy.
func (s *Survey) coverSnapshots() {
	all := s.Snapshots
	if s.stateKnown && (s.State.InodeHigh < all.inodeHigh || s.State.BitmapHigh < all.bitmapHigh) {
		s.fault(At(s.Super.State.Start, 0), "the tables are said to be shorter than a snapshot's")
	}
	s.State.InodeHigh, s.State.BitmapHigh = max(s.State.InodeHigh, all.inodeHigh), max(s.State.BitmapHigh, all.bitmapHigh)
}
