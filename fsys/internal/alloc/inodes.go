package alloc

import (
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// TakeInode allocates the lowest free inode, whose slot is all zeros, and gives
// it a generation. An operation may take only one.
func (tx *Tx) TakeInode() (ino, generation uint64, err error) {
	state, err := tx.State()
	if err != nil {
		return 0, 0, err
	}
	switch state.UsedInodes {
	case tx.sb.Inodes:
		return 0, 0, volume.ErrNoInodes
	case state.InodeHigh:
		ino, err = tx.extendInodes()
	default:
		ino, err = tx.searchInodes()
	}
	if err != nil {
		return 0, 0, err
	}
	ref, bit := tx.sb.InodeBitmapRef(ino)
	block, err := tx.cache.Write(ref)
	if err != nil {
		return 0, 0, err
	}
	layout.Bitmap(layout.Body(block)).Set(bit, 1)
	state.UsedInodes++
	state.Generation++
	return ino, state.Generation, tx.checkVacant(ino)
}

// extendInodes raises InodeHigh by one, and begins the blocks that it reaches.
func (tx *Tx) extendInodes() (uint64, error) {
	tx.state.InodeHigh++
	ino := tx.state.InodeHigh
	tx.space.inodeCursor = ino
	for _, locate := range [...]func(uint64) (layout.Ref, int){tx.sb.InodeBitmapRef, tx.sb.InodeRef} {
		if ref, place := locate(ino); place == 0 {
			if _, err := tx.cache.Init(ref); err != nil {
				return 0, err
			}
		}
	}
	return ino, nil
}

func (tx *Tx) searchInodes() (uint64, error) {
	for cursor := &tx.space.inodeCursor; *cursor <= tx.state.InodeHigh; {
		ref, from := tx.sb.InodeBitmapRef(*cursor)
		block, err := tx.cache.Read(ref)
		if err != nil {
			return 0, err
		}
		bit := layout.Bitmap(layout.Body(block)).Next(from, false)
		if *cursor += uint64(bit - from); bit < layout.BitsPerBlock && *cursor <= tx.state.InodeHigh {
			return *cursor, nil
		}
	}
	return 0, tx.sb.StateRef().Damaged("it counts free inodes that the bitmap does not have")
}

// checkVacant keeps a wrong bitmap from costing a file.
func (tx *Tx) checkVacant(ino uint64) error {
	ref, slot := tx.sb.InodeRef(ino)
	block, err := tx.cache.Read(ref)
	if err != nil {
		return err
	}
	if slices.Max(layout.InodeSlot(block, slot)) != 0 {
		return tx.sb.InodeDamaged(ino, "it is in use, and marked free")
	}
	return nil
}

// FreeInode gives back an inode, and clears its slot.
func (tx *Tx) FreeInode(ino uint64) error {
	state, err := tx.State()
	if err != nil {
		return err
	}
	ref, bit := tx.sb.InodeBitmapRef(ino)
	block, err := tx.cache.Write(ref)
	if err != nil {
		return err
	}
	bits := layout.Bitmap(layout.Body(block))
	if !bits.Has(bit) || state.UsedInodes == 0 {
		return ref.Damaged("it marks a file's inode free")
	}
	bits.Clear(bit, 1)
	state.UsedInodes--
	tx.space.inodeCursor = min(tx.space.inodeCursor, ino)

	ref, slot := tx.sb.InodeRef(ino)
	if block, err = tx.cache.Write(ref); err != nil {
		return err
	}
	clear(layout.InodeSlot(block, slot))
	return nil
}
