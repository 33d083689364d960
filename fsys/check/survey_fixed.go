package check

import (
	"github.com/inodefs/inodefs/disk/layout"
)

func (s *survey) checkSuperblocks() {
	for _, addr := range [...]layout.Addr{0, s.sb.Last()} {
		s.damage(0, s.verifySuperblock(addr))
	}
}

// verifySuperblock passes a copy that is the superblock in force, or an older
// one, which a crash between the two writes leaves.
func (v *volume) verifySuperblock(addr layout.Addr) error {
	block := v.borrow(1)
	defer v.giveBack(block)
	ref := layout.Ref{Addr: addr, Kind: layout.KindSuperblock}
	if !v.readBlock(addr, block) {
		return v.verify(ref, block, false)
	}
	if err := layout.Verify(block, 0, ref); err != nil {
		return err
	}
	switch sb, err := layout.DecodeSuperblock(block, addr); {
	case layout.IsDamage(err):
		return err
	case err != nil || *sb != *v.sb && (sb.UUID != v.sb.UUID || sb.Sequence >= v.sb.Sequence):
		return ref.Damaged("it disagrees with the other copy")
	}
	return nil
}

func (s *survey) checkClaims() {
	s.eachBlock(layout.Run{Start: s.sb.Claim.Start, Count: layout.ClaimBlocks}, func(addr layout.Addr, block []byte, _ bool) {
		_, err := layout.DecodeClaim(s.sb, addr, block)
		s.damage(0, err)
	})
}

func (s *survey) readState() {
	block := s.borrow(1)
	defer s.giveBack(block)
	err := s.read(s.sb.StateRef(), block)
	if err == nil {
		s.state, err = s.sb.DecodeState(block)
	}
	s.damage(0, err)
	s.stateKnown = err == nil
	if s.stateLost = err != nil && s.state.FreeBlocks != layout.Repairing; s.stateLost {
		s.state = layout.State{InodeHigh: s.guessInodeHigh(block), BitmapHigh: s.guessBitmapHigh(block)}
	}
}

// guessInodeHigh returns the last inode that the inode bitmap has in use. Where
// the bitmap is damaged or was never written, it asks the table.
func (s *survey) guessInodeHigh(block []byte) uint64 {
	high := uint64(layout.RootInode)
	for first := uint64(1); first <= s.sb.Inodes; first += layout.BitsPerBlock {
		if ref, _ := s.sb.InodeBitmapRef(first); s.read(ref, block) == nil {
			for run := range runsOf(layout.Body(block), layout.Addr(first)) {
				high = uint64(run.End() - 1)
			}
			continue
		}
		// The block of the table that holds first may hold earlier inodes too.
		from, _ := s.sb.InodeRef(first)
		to, _ := s.sb.InodeRef(min(first+layout.BitsPerBlock-1, s.sb.Inodes))
		found := false
		s.eachBlock(layout.Run{Start: from.Addr, Count: uint64(to.Addr-from.Addr) + 1}, func(addr layout.Addr, b []byte, readable bool) {
			ino := uint64(addr-s.sb.InodeTable.Start)*layout.InodesPerBlock + 1
			if ref, _ := s.sb.InodeRef(ino); s.verify(ref, b, readable) == nil {
				high, found = ino+layout.InodesPerBlock-1, true
			}
		})
		if !found {
			break
		}
	}
	return min(high, s.sb.Inodes)
}

// guessBitmapHigh returns how far the block bitmap is intact without a break.
func (s *survey) guessBitmapHigh(block []byte) (high uint64) {
	for ; high < s.sb.BitmapBlocks(); high++ {
		if s.sb.BitmapStored(high, high+1) && s.read(s.bitmapRef(high), block) != nil {
			break
		}
	}
	return high
}

func (s *survey) checkCounters() {
	if !s.stateKnown {
		return
	}
	place := at(s.sb.State.Start, 0)
	if free := s.sb.DataBlocks() - s.used.size(); s.state.FreeBlocks != free && !s.hidden.blocks {
		s.fault(place, "the count of free blocks is %d, and should be %d", s.state.FreeBlocks, free)
	}
	if s.state.UsedInodes != s.usedInodes && !s.hidden.inodes {
		s.fault(place, "the count of inodes in use is %d, and should be %d", s.state.UsedInodes, s.usedInodes)
	}
	if s.state.InodeHigh < s.lastInode {
		s.fault(place, "the highest inode ever used is said to be %d, but %d is in use", s.state.InodeHigh, s.lastInode)
	}
	if s.state.BitmapHigh < s.used.high() {
		s.fault(place, "the block bitmap is said to have %d blocks, and needs %d", s.state.BitmapHigh, s.used.high())
	}
	if s.state.Generation < s.generation {
		s.fault(place, "the last generation is said to be %d, but an inode has %d", s.state.Generation, s.generation)
	}
}
