package alloc

import "github.com/inodefs/inodefs/disk/layout"

// Withhold keeps blocks from being taken, free or not, so that they can be
// emptied for good. The runs must be in order, and given before any operation.
func (s *Space) Withhold(runs []layout.Run) { s.withheld = runs }

// withheldIn returns the withheld blocks of one block of the bitmap, or nil.
func (s *Space) withheldIn(span layout.Run) (bits layout.Bitmap) {
	for _, run := range s.withheld {
		if run = run.Intersect(span); run.Count > 0 {
			if bits == nil {
				bits = make(layout.Bitmap, layout.BodySize)
			}
			bits.Set(int(run.Start-span.Start), int(run.Count))
		}
	}
	return bits
}

// pastWithheld returns the first block at or after a that is not withheld.
func (s *Space) pastWithheld(a layout.Addr) layout.Addr {
	for _, run := range s.withheld {
		if run.Contains(a) {
			a = run.End()
		}
	}
	return a
}

// BeginBitmap writes the block bitmap as far as the block with this index. Take
// does so by itself, but to cross a long withheld run would need more blocks
// than one operation may change.
func (tx *Tx) BeginBitmap(index uint64) error {
	if _, err := tx.State(); err != nil {
		return err
	}
	return tx.extendBitmap(index + 1)
}
