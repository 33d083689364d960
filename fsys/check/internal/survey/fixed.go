package survey

import (
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

func (s *Survey) checkSuperblocks() {
	for _, addr := range [...]layout.Addr{0, s.Super.Last()} {
		s.damage(0, s.VerifySuperblock(addr))
	}
}

// VerifySuperblock passes a copy that is the superblock in force, or an older
// one, which a crash between the two writes leaves.
func (r *Reader) VerifySuperblock(addr layout.Addr) error {
	block := r.borrow(1)
	defer r.giveBack(block)
	ref := layout.Ref{Addr: addr, Kind: layout.KindSuperblock}
	if !r.readBlock(addr, block) {
		return r.verify(ref, block, false)
	}
	if err := layout.Verify(block, 0, ref); err != nil {
		return err
	}
	switch sb, err := layout.DecodeSuperblock(block, addr); {
	case layout.IsDamage(err):
		return err
	case err != nil || *sb != *r.Super && (!sb.SameVolume(r.Super) || sb.Sequence >= r.Super.Sequence):
		return ref.Damaged("it disagrees with the other copy")
	}
	return nil
}

// ClaimFaults returns what is wrong with the blocks of the claim, and reads no others.
func ClaimFaults(dev disk.Device, sb *layout.Superblock) ([]Finding, error) {
	s := newSurvey(&Reader{Dev: dev, Super: sb}, Scope{})
	s.checkClaims()
	return s.faults.kept, s.Failed
}

func (s *Survey) checkClaims() {
	s.EachBlock(layout.Run{Start: s.Super.Claim.Start, Count: layout.ClaimBlocks}, func(addr layout.Addr, block []byte, _ bool) {
		_, err := layout.DecodeClaim(s.Super, addr, block)
		s.damage(0, err)
	})
}

func (s *Survey) readState() {
	block := s.borrow(1)
	defer s.giveBack(block)
	err := s.Read(s.Super.StateRef(), block)
	if err == nil {
		s.State, err = s.Super.DecodeState(block)
	}
	s.damage(0, err)
	s.stateKnown = err == nil
	if s.StateLost = err != nil && s.State.FreeBlocks != layout.Repairing; s.StateLost {
		s.State = layout.State{InodeHigh: s.guessInodeHigh(block), BitmapHigh: s.guessBitmapHigh(block)}
	}
}

// guessInodeHigh returns the last inode that the inode bitmap has in use. Where
// the bitmap is damaged or was never written, it asks the table.
func (s *Survey) guessInodeHigh(block []byte) uint64 {
	high := uint64(layout.RootInode)
	for first := uint64(1); first <= s.Super.Inodes; first += layout.BitsPerBlock {
		if ref, _ := s.Super.InodeBitmapRef(first); s.Read(ref, block) == nil {
			for run := range RunsOf(layout.Body(block), layout.Addr(first)) {
				high = uint64(run.End() - 1)
			}
			continue
		}
		// The block of the table that holds first may hold earlier inodes too.
		from, _ := s.Super.InodeRef(first)
		to, _ := s.Super.InodeRef(min(first+layout.BitsPerBlock-1, s.Super.Inodes))
		found := false
		s.EachBlock(layout.Run{Start: from.Addr, Count: uint64(to.Addr-from.Addr) + 1}, func(addr layout.Addr, b []byte, readable bool) {
			ino := uint64(addr-s.Super.InodeTable.Start)*layout.InodesPerBlock + 1
			if ref, _ := s.Super.InodeRef(ino); s.verify(ref, b, readable) == nil {
				high, found = ino+layout.InodesPerBlock-1, true
			}
		})
		if !found {
			break
		}
	}
	return min(high, s.Super.Inodes)
}

// guessBitmapHigh returns how far the block bitmap is intact without a break.
func (s *Survey) guessBitmapHigh(block []byte) (high uint64) {
	for ; high < s.Super.BitmapBlocks(); high++ {
		if s.Super.BitmapStored(high, high+1) && s.Read(s.bitmapRef(high), block) != nil {
			break
		}
	}
	return high
}

func (s *Survey) checkCounters() {
	if !s.stateKnown {
		return
	}
	place := At(s.Super.State.Start, 0)
	if free := s.Super.DataBlocks() - s.Used.Size(); s.State.FreeBlocks != free && !s.hidden.blocks {
		s.fault(place, "the count of free blocks is %d, and should be %d", s.State.FreeBlocks, free)
	}
	if s.State.UsedInodes != s.UsedInodes && !s.hidden.inodes {
		s.fault(place, "the count of inodes in use is %d, and should be %d", s.State.UsedInodes, s.UsedInodes)
	}
	if s.State.InodeHigh < s.LastInode {
		s.fault(place, "the highest inode ever used is said to be %d, but %d is in use", s.State.InodeHigh, s.LastInode)
	}
	if s.State.BitmapHigh < s.Used.High() {
		s.fault(place, "the block bitmap is said to have %d blocks, and needs %d", s.State.BitmapHigh, s.Used.High())
	}
	if s.State.Generation < s.Generation {
		s.fault(place, "the last generation is said to be %d, but an inode has %d", s.State.Generation, s.Generation)
	}
}
