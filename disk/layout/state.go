package layout

// State is the volume's counters. It is journaled like any other metadata.
// Its block's body is these fields in order, each a u64; the rest is spare.
type State struct {
	FreeBlocks uint64 // the reserves included
	UsedInodes uint64
	InodeHigh  uint64 // no inode above this number has been used
	BitmapHigh uint64 // no block of the block bitmap from this index on is written
	Orphans    uint64 // the first inode of the orphan list, or 0
	Generation uint64 // the last that was given to an inode
}

// Repairing stands for State.FreeBlocks from the start of a repair to its end.
// The bitmaps cannot be trusted meanwhile, and nothing else may write the volume.
const Repairing = 1<<64 - 1

// DecodeState decodes the state block. During a repair it returns both the state
// and an error.
func (g *Geometry) DecodeState(block []byte) (State, error) {
	b := Body(block)
	s := State{le.Uint64(b), le.Uint64(b[8:]), le.Uint64(b[16:]), le.Uint64(b[24:]), le.Uint64(b[32:]), le.Uint64(b[40:])}
	if s.FreeBlocks > g.Blocks && s.FreeBlocks != Repairing || s.InodeHigh > g.Inodes || s.UsedInodes > s.InodeHigh ||
		s.BitmapHigh > g.BitmapBlocks() || s.Orphans > s.InodeHigh {
		return State{}, g.StateRef().Damaged("a counter is out of range")
	}
	if s.FreeBlocks == Repairing {
		return s, g.StateRef().Damaged("a repair was interrupted")
	}
	return s, nil
}

// Put encodes s into the state block.
func (s *State) Put(block []byte) {
	for i, v := range [...]uint64{s.FreeBlocks, s.UsedInodes, s.InodeHigh, s.BitmapHigh, s.Orphans, s.Generation} {
		le.PutUint64(Body(block)[8*i:], v)
	}
}
