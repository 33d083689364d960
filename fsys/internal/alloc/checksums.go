package alloc

import "github.com/inodefs/inodefs/disk/layout"

// beginChecksums starts afresh each block of the checksum table that covers part
// of a run about to be taken, and nothing else that is in use or still needed. w is
// the block of the bitmap that the run is in.
func (tx *Tx) beginChecksums(run layout.Run, w *window) error {
	return eachPart(run, layout.ChecksumsPerBlock, func(part layout.Run) error {
		ref, slot := tx.sb.ChecksumRef(part.Start)
		group := layout.Run{Start: part.Start - layout.Addr(slot), Count: layout.ChecksumsPerBlock}
		if w.needed(int(group.Start%layout.BitsPerBlock), layout.ChecksumsPerBlock, tx.sb.FixedIn(group)) {
			return nil
		}
		_, err := tx.cache.Init(ref)
		return err
	})
}

// Checksums fills sums with those of the blocks of file data from start on.
func (tx *Tx) Checksums(start layout.Addr, sums []uint32) error {
	return tx.eachChecksumBlock(start, sums, tx.cache.Read, func(block []byte, slot int, sums []uint32) {
		for i := range sums {
			sums[i] = layout.Checksum(block, slot+i)
		}
	})
}

// SetChecksums records the checksums of file data that is about to be written
// from start on, both in the table and for the commit's record.
func (tx *Tx) SetChecksums(start layout.Addr, sums []uint32) error {
	if err := tx.cache.WroteData(start, sums); err != nil {
		return err
	}
	return tx.eachChecksumBlock(start, sums, tx.cache.Write, func(block []byte, slot int, sums []uint32) {
		for i, sum := range sums {
			layout.PutChecksum(block, slot+i, sum)
		}
	})
}

func (tx *Tx) eachChecksumBlock(start layout.Addr, sums []uint32,
	get func(layout.Ref) ([]byte, error), visit func(block []byte, slot int, sums []uint32),
) error {
	return eachPart(layout.Run{Start: start, Count: uint64(len(sums))}, layout.ChecksumsPerBlock, func(part layout.Run) error {
		ref, slot := tx.sb.ChecksumRef(part.Start)
		block, err := get(ref)
		if err == nil {
			visit(block, slot, sums[part.Start-start:][:part.Count])
		}
		return err
	})
}
