package resize

import (
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// switchTo builds the regions that g moves, and makes g the volume's geometry.
// No file may have a block that g takes, or an inode above highest. Each block keeps
// the number of the commit that last changed it, by which snapshots know that they have it.
func (v *volume) switchTo(g *layout.Geometry, highest uint64) error {
	head, err := v.journalHead()
	if err != nil {
		return err
	}
	next := *v.sb
	next.Geometry, next.Sequence = *g, v.sb.Sequence+1
	state := v.state
	if v.immovable() == "" { // or a snapshot, or the engine, may look at higher ones
		state.InodeHigh = highest
	}
	state.BitmapHigh = min(state.BitmapHigh, g.BitmapBlocks())
	state.FreeBlocks = g.DataBlocks() - (v.sb.DataBlocks() - v.state.FreeBlocks)

	v.meter.begin("rebuilding", v.toBuild(g, &state))
	if err := v.buildInodeTables(g, state.InodeHigh); err != nil {
		return err
	}
	if err := v.buildBlockTables(g, state.BitmapHigh); err != nil {
		return err
	}
	block, err := v.read(v.sb.StateRef())
	if err != nil {
		return err
	}
	state.Put(block)
	if err := v.write(g.StateRef(), block, layout.ReadHeader(block).Commit); err != nil {
		return err
	}
	if g.Journal.Start != v.sb.Journal.Start {
		// The count of commits carries on: a repair tells old nodes from live by it.
		if _, err := v.dev.WriteAt(next.EncodeJournalHeads(head), g.Journal.Start.Offset()); err != nil {
			return err
		}
		if err := g.KeepLogFloor(v.dev); err != nil {
			return err
		}
	}
	if err := v.dev.Flush(); err != nil {
		return err
	}
	// The last block goes first, so that block 0 never names a copy that is not there.
	if err := next.WriteCopies(v.dev, next.Last(), 0); err != nil {
		return err
	}

	old := v.sb
	if v.sb, v.state = &next, state; v.switched != nil {
		v.switched(*g)
	}
	return v.retire(old)
}

// toBuild estimates how many blocks of tables a switch to g writes.
func (v *volume) toBuild(g *layout.Geometry, state *layout.State) uint64 {
	blocks := 1 + state.BitmapHigh
	if g.InodeTable.Start != v.sb.InodeTable.Start {
		blocks += disk.DivideUp(state.InodeHigh, layout.InodesPerBlock)
	}
	if g.Checksums.Start != v.sb.Checksums.Start {
		blocks += disk.DivideUp(g.DataBlocks()-state.FreeBlocks, layout.ChecksumsPerBlock)
	}
	return blocks
}

// copyBlock moves one block of a table, if the table moves.
func (v *volume) copyBlock(from, to layout.Ref) error {
	if from == to {
		return nil
	}
	block, err := v.read(from)
	if err != nil {
		return err
	}
	return v.write(to, block, layout.ReadHeader(block).Commit)
}

func (v *volume) buildInodeTables(g *layout.Geometry, highest uint64) error {
	for _, table := range [...]struct {
		from, to func(ino uint64) (layout.Ref, int)
		perBlock uint64
	}{
		{v.sb.InodeBitmapRef, g.InodeBitmapRef, layout.BitsPerBlock},
		{v.sb.InodeRef, g.InodeRef, layout.InodesPerBlock},
	} {
		for ino := uint64(1); ino <= highest; ino += table.perBlock {
			from, _ := table.from(ino)
			to, _ := table.to(ino)
			if err := v.copyBlock(from, to); err != nil {
				return err
			}
		}
	}
	return nil
}

// buildBlockTables writes the block bitmap as far as high, and the checksums.
func (v *volume) buildBlockTables(g *layout.Geometry, high uint64) error {
	return v.eachFileBitmap(func(b fileBitmap) error {
		ref, _ := g.BitmapRef(b.span.Start)
		if !g.BitmapStored(ref.Owner, high) {
			return nil
		}
		block := layout.NewBlock(ref)
		copy(layout.Body(block), b.used)
		g.MarkFixed(ref.Owner, layout.Body(block))
		if err := v.write(ref, block, b.commit); err != nil {
			return err
		}
		return b.eachChecksumGroup(func(first layout.Addr, written bool) error {
			if !written {
				return nil
			}
			from, _ := v.sb.ChecksumRef(first)
			to, _ := g.ChecksumRef(first)
			return v.copyBlock(from, to)
		})
	})
}

// journalHead returns a head of the journal. At rest the two are the same.
func (v *volume) journalHead() (layout.JournalHead, error) {
	block := make([]byte, layout.BlockSize)
	if _, err := v.dev.ReadAt(block, v.sb.Journal.Start.Offset()); err != nil {
		return layout.JournalHead{}, err
	}
	return v.sb.DecodeJournalHead(block, v.sb.Journal.Start)
}

// eraseFormerCopy erases a superblock unless it is still in the volume's last
// block. It could otherwise stand in for a damaged first one.
func (v *volume) eraseFormerCopy(addr layout.Addr) error {
	if addr == v.sb.Last() {
		return nil
	}
	_, err := v.dev.WriteAt(make([]byte, layout.BlockSize), addr.Offset())
	return err
}

// retire erases the old superblock's copy, and gives back what its regions took.
func (v *volume) retire(old *layout.Superblock) error {
	if err := v.eraseFormerCopy(old.Last()); err != nil {
		return err
	}
	for _, region := range old.Regions() {
		_ = v.discard(room.Without(*region, v.sb.Fixed())...) // only the host's space is at stake
	}
	return v.dev.Flush()
}
