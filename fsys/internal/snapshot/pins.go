package snapshot

import (
	"math/bits"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

const pinBytes = layout.PinsPerItem / 8

func newBitmap() layout.Bitmap { return make(layout.Bitmap, layout.BodySize) }

// Pinned returns the pins of the blocks that one block of the block bitmap covers,
// or nil if there are none.
func (tx *Tx) Pinned(index uint64) (layout.Bitmap, error) { return tx.PinnedIn(index, newBitmap) }

// PinnedIn is Pinned, in a cleared bitmap that it gets from blank if it needs one.
func (tx *Tx) PinnedIn(index uint64, blank func() layout.Bitmap) (layout.Bitmap, error) {
	if !tx.Exists() && tx.taken == nil {
		return nil, nil
	}
	pins, err := tx.stored(index, blank)
	for _, addr := range tx.taken {
		if uint64(addr/layout.BitsPerBlock) == index {
			if pins == nil {
				pins = blank()
			}
			pins.Set(int(addr%layout.BitsPerBlock), 1)
		}
	}
	return pins, err
}

// WithPins returns a block of the bitmap with the pinned blocks set too. It does not
// change used.
func (tx *Tx) WithPins(index uint64, used layout.Bitmap) (layout.Bitmap, error) {
	pins, err := tx.Pinned(index)
	if pins == nil {
		return used, err
	}
	for i := range used {
		pins[i] |= used[i]
	}
	return pins, err
}

// stored is Pinned without the blocks that await Finish.
func (tx *Tx) stored(index uint64, blank func() layout.Bitmap) (pins layout.Bitmap, err error) {
	start := layout.Addr(index * layout.BitsPerBlock)
	err = tx.scan(layout.Keys{First: layout.PinKey(start), Limit: layout.PinKey(start + layout.BitsPerBlock)}, func(it layout.Item) bool {
		if pins == nil {
			pins = blank()
		}
		first, bits := it.Pins()
		copy(pins[(first-start)/8:], bits)
		return true
	})
	return pins, err
}

// pin sets or clears the pins of some blocks that one block of the bitmap covers.
// Clearing takes no block.
func (tx *Tx) pin(index uint64, blocks layout.Bitmap, set bool) error {
	pins, err := tx.stored(index, newBitmap)
	if pins == nil {
		pins = newBitmap()
	}
	for at := 0; at < layout.BodySize && err == nil; at += pinBytes {
		part, changed := pins[at:at+pinBytes], false
		for i, b := range blocks[at : at+pinBytes] {
			was := part[i]
			if part[i] &^= b; set {
				part[i] |= b
			}
			changed = changed || part[i] != was
		}
		switch key := layout.PinKey(layout.Addr(index*layout.BitsPerBlock + uint64(at)*8)); {
		case !changed:
		case raw.AllZero(part):
			err = tx.remove(key)
		default:
			err = tx.put(layout.Item{Key: key, Type: layout.ItemPins, Value: part})
		}
	}
	return err
}

// pinOwn pins or unpins a block of the tree or a copy, and counts it.
func (tx *Tx) pinOwn(addr layout.Addr, set bool) error {
	one := newBitmap()
	one.Set(int(addr%layout.BitsPerBlock), 1)
	if err := tx.pin(uint64(addr/layout.BitsPerBlock), one, set); err != nil {
		return err
	}
	if set {
		tx.head.Kept++
	} else {
		tx.head.Kept--
		tx.space.Unpinned(layout.Run{Start: addr, Count: 1})
	}
	return nil
}

// Taken returns how many blocks are yet to be counted as kept.
func (tx *Tx) Taken() uint64 { return uint64(len(tx.taken)) }

// Without returns the bits of a that none of the others has. Any may be nil.
func Without(a layout.Bitmap, others ...layout.Bitmap) layout.Bitmap {
	rest := slices.Clone(a)
	for _, other := range others {
		for i := range min(len(rest), len(other)) {
			rest[i] &^= other[i]
		}
	}
	return rest
}

// Count returns how many bits are set.
func Count(b layout.Bitmap) (n uint64) {
	for i := range len(b) / 8 {
		n += uint64(bits.OnesCount64(b.Word(i)))
	}
	return n
}
