package layout

import (
	"errors"
	"fmt"

	"github.com/inodefs/inodefs/disk"
)

// The limits of a geometry, in blocks. The largest journal bounds the memory
// that its replay can take.
const (
	MinBlocks = 256
	MaxBlocks = 1 << 48

	MinJournalBlocks = 64
	maxJournalBlocks = 32768

	ClaimBlocks = 2
)

// A Geometry says how large a volume is and where its regions lie. They may lie
// anywhere between the two superblocks, and may be longer than they need be.
type Geometry struct {
	Blocks uint64
	Inodes uint64

	// Free blocks that new files may not take. The first are for overwriting
	// what a file already has, the second for operations that give space back.
	OverwriteReserve uint64
	DeleteReserve    uint64

	Claim       Run
	State       Run
	InodeBitmap Run
	InodeTable  Run
	BlockBitmap Run
	Checksums   Run
	Journal     Run
}

// Regions returns the regions, in the superblock's order.
func (g *Geometry) Regions() []*Run {
	return []*Run{&g.Claim, &g.State, &g.InodeBitmap, &g.InodeTable, &g.BlockBitmap, &g.Checksums, &g.Journal}
}

// needs returns the least length of each region.
func (g *Geometry) needs() []uint64 {
	return []uint64{
		ClaimBlocks, 1,
		disk.DivideUp(g.Inodes, BitsPerBlock), disk.DivideUp(g.Inodes, InodesPerBlock),
		disk.DivideUp(g.Blocks, BitsPerBlock), disk.DivideUp(g.Blocks, ChecksumsPerBlock),
		MinJournalBlocks,
	}
}

// Last returns the volume's last block, which holds the superblock's copy.
func (g *Geometry) Last() Addr { return Addr(g.Blocks - 1) }

// Fixed returns the blocks that no file can have: superblocks and regions.
func (g *Geometry) Fixed() []Run {
	return []Run{{0, 1}, g.Claim, g.State, g.InodeBitmap, g.InodeTable, g.BlockBitmap, g.Checksums, g.Journal, {g.Last(), 1}}
}

// FixedIn counts the fixed blocks in r.
func (g *Geometry) FixedIn(r Run) (n uint64) {
	for _, f := range g.Fixed() {
		n += f.Intersect(r).Count
	}
	return n
}

// DataBlocks counts the blocks that are not fixed.
func (g *Geometry) DataBlocks() uint64 { return g.Blocks - g.FixedIn(Run{0, g.Blocks}) }

// Reserve returns the two reserves together.
func (g *Geometry) Reserve() uint64 { return g.OverwriteReserve + g.DeleteReserve }

func (g *Geometry) within(r Run) bool {
	return r.Count > 0 && uint64(r.Start) < g.Blocks && r.Count <= g.Blocks-uint64(r.Start)
}

// InData reports whether r is a run of blocks that a file may have.
func (g *Geometry) InData(r Run) bool { return g.within(r) && g.FixedIn(r) == 0 }

// HasInode reports whether ino is the number of one of the volume's inodes.
func (g *Geometry) HasInode(ino uint64) bool { return ino >= 1 && ino <= g.Inodes }

// Validate returns an error unless the regions are large enough and apart.
func (g *Geometry) Validate() error {
	if g.Blocks < MinBlocks || g.Blocks > MaxBlocks {
		return fmt.Errorf("a volume cannot have %d blocks", g.Blocks)
	}
	if g.Inodes == 0 || g.Inodes > g.Blocks*InodesPerBlock {
		return fmt.Errorf("%d blocks cannot hold %d inodes", g.Blocks, g.Inodes)
	}
	needs := g.needs()
	for i, r := range g.Regions() {
		if !g.within(*r) || r.Count < needs[i] {
			return errors.New("a region is too small or lies outside the volume")
		}
	}
	for _, r := range g.Regions() {
		if g.FixedIn(*r) != r.Count {
			return errors.New("its regions overlap")
		}
	}
	if g.Journal.Count > maxJournalBlocks {
		return errors.New("its journal is too large")
	}
	if data := g.DataBlocks(); g.OverwriteReserve > data || g.DeleteReserve > data-g.OverwriteReserve {
		return errors.New("its reserves are larger than its free space")
	}
	return nil
}

// Plan lays out a volume with its regions at the front. An inode count or a
// journal length of zero means the default: an inode for each 8 KiB, and a
// journal of 1/64 of the volume, up to 64 MiB. The error is ErrGeometry.
func Plan(blocks, inodes, journalBlocks uint64) (Geometry, error) {
	switch {
	case blocks < MinBlocks:
		return Geometry{}, fmt.Errorf("%w: the smallest size is 1 MiB", ErrGeometry)
	case blocks > MaxBlocks:
		return Geometry{}, fmt.Errorf("%w: the largest size is 1 EiB", ErrGeometry)
	case journalBlocks == 0:
		journalBlocks = min(max(blocks/64, MinJournalBlocks), maxJournalBlocks/2)
	case journalBlocks < MinJournalBlocks || journalBlocks > maxJournalBlocks:
		return Geometry{}, fmt.Errorf("%w: a journal has %d to %d blocks", ErrGeometry, MinJournalBlocks, maxJournalBlocks)
	}
	if inodes == 0 {
		inodes = disk.DivideUp(blocks, 2)
	}
	g := Geometry{
		Blocks: blocks,
		Inodes: min(inodes, blocks*InodesPerBlock),
		// Overwriting every block at random grows the extent trees by about 1/80.
		OverwriteReserve: min(max(blocks/64, 16), 1<<16),
		DeleteReserve:    min(max(blocks/1024, 8), 256),
	}
	lengths := g.needs()
	lengths[len(lengths)-1] = journalBlocks
	next := Addr(1)
	for i, r := range g.Regions() {
		*r = Run{next, lengths[i]}
		next = r.End()
	}
	if uint64(next)+g.Reserve() >= blocks-1 {
		return Geometry{}, fmt.Errorf("%w: %d inodes and the journal leave no room for files; ask for fewer inodes or a larger size",
			ErrGeometry, inodes)
	}
	return g, nil
}
