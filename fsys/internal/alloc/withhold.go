package alloc

import (
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// Withhold keeps blocks from being taken, free or not, so that they can be
// emptied for good. The runs must be in order.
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

// pastWithheld returns the first block at or after a that is neither withheld nor fixed.
func (s *Space) pastWithheld(a layout.Addr) layout.Addr {
	if len(s.withheld) == 0 {
		return a
	}
	for runs := append(s.sb.Fixed(), s.withheld...); ; {
		i := slices.IndexFunc(runs, func(run layout.Run) bool { return run.Contains(a) })
		if i < 0 {
			return a
		}
		a = runs[i].End()
	}
}

// CrossWithheld writes one more block of the bitmap, unless that reaches past each
// withheld run that has blocks to take beyond it. Take extends the bitmap by itself,
// but to cross a long run would need more blocks than one operation may change.
func (tx *Tx) CrossWithheld() (done bool, _ error) {
	state, err := tx.State()
	if err != nil {
		return false, err
	}
	for _, run := range tx.space.withheld {
		if state.BitmapHigh < uint64(run.End()/layout.BitsPerBlock) && tx.space.pastWithheld(run.End()) < tx.sb.Last() {
			return false, tx.extendBitmap(state.BitmapHigh + 1)
		}
	}
	return true, nil
}
