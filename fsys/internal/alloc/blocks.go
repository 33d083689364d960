package alloc

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

const errNoSpace = syscall.ENOSPC

// runSizes are the sizes of free run that are sought, largest first. Each is
// sought only at a multiple of itself: a word, a byte or a bit of the bitmap.
var runSizes = [...]int{64, 8, 1}

// A Request asks for blocks.
type Request struct {
	Count  uint64
	Goal   layout.Addr // taken if it is free; 0 for none
	Expect uint64      // how many more are likely to be wanted right after them
}

// Take allocates at least one block and at most the count asked for.
func (tx *Tx) Take(req Request) (layout.Run, error) {
	run, err := tx.find(req)
	if err != nil {
		return run, err
	}
	ref, bit := tx.sb.BitmapRef(run.Start)
	block, err := tx.cache.Write(ref)
	if err == nil {
		layout.Bitmap(layout.Body(block)).Set(bit, int(run.Count))
		tx.state.FreeBlocks -= run.Count
	}
	return run, err
}

// find chooses blocks within one block of the bitmap, and begins the tables for them.
func (tx *Tx) find(req Request) (layout.Run, error) {
	available, err := tx.Available()
	if err != nil {
		return layout.Run{}, err
	}
	if available == 0 {
		return layout.Run{}, errNoSpace
	}
	w, bit, err := tx.choose(req)
	if err != nil {
		return layout.Run{}, err
	}
	run := layout.Run{Start: w.span.Start + layout.Addr(bit), Count: 1}
	for run.Count < min(req.Count, available) && w.free(bit+int(run.Count)) {
		run.Count++
	}
	tx.taken = append(tx.taken, run)
	ref, _ := tx.sb.BitmapRef(run.Start)
	if !tx.sb.InData(run) {
		return run, ref.Damaged("it marks a region's blocks free")
	}
	if err := tx.extendBitmap(ref.Owner + 1); err != nil {
		return run, err
	}
	return run, tx.beginChecksums(run, &w)
}

// choose finds the first block to take.
func (tx *Tx) choose(req Request) (window, int, error) {
	if !tx.Lowest && req.Goal != 0 && req.Goal < tx.sb.Last() {
		ref, bit := tx.sb.BitmapRef(req.Goal)
		if w, err := tx.window(ref.Owner); err != nil || w.free(bit) {
			return w, bit, err
		}
	}
	for class, size := range runSizes {
		if req.Count+req.Expect <= uint64(size/8) || tx.Lowest && size > 1 {
			continue
		}
		w, bit, err := tx.search(class)
		if err != nil {
			return w, 0, err
		}
		if bit < 0 {
			continue
		}
		// Close the gap below, unless this file is growing: then the gap is
		// likely to be the room of another that is growing too.
		for low := max(bit-size, 0); req.Expect == 0 && bit > low && w.free(bit-1); {
			bit--
		}
		return w, bit, nil
	}
	if len(tx.space.running)+len(tx.space.sealed) > 0 {
		return window{}, 0, ErrHeld
	}
	if len(tx.space.parked) > 0 {
		return window{}, 0, ErrParked
	}
	if len(tx.space.withheld) > 0 {
		return window{}, 0, errNoSpace
	}
	return window{}, 0, tx.sb.StateRef().Damaged("it counts free blocks that the bitmap does not have")
}

// search advances a cursor to a free run of its size. The bit is -1 if there is none.
func (tx *Tx) search(class int) (w window, bit int, err error) {
	cursor, barren := &tx.space.cursors[class], &tx.space.barren[class]
	for *cursor < tx.sb.Last() {
		ref, from := tx.sb.BitmapRef(*cursor)
		if next := barren.nextAbsent(ref.Owner); next > ref.Owner {
			*cursor = tx.space.pastWithheld(layout.Addr(next * layout.BitsPerBlock))
			continue
		}
		if w, err = tx.window(ref.Owner); err != nil {
			return w, -1, err
		}
		if bit = w.find(from, runSizes[class]); bit >= 0 {
			*cursor = w.span.Start + layout.Addr(bit)
			return w, bit, nil
		}
		barren.add(ref.Owner)
	}
	return w, -1, nil
}

// window returns one block of the bitmap, with all else that keeps blocks from being taken.
func (tx *Tx) window(index uint64) (w window, err error) {
	s := tx.space
	w.span = tx.sb.BitmapSpan(index)
	if w.used, err = tx.Used(index); err != nil {
		return w, err
	}
	pins, err := tx.pinned(index)
	w.held, w.withheld = [...]layout.Bitmap{s.running[index], s.sealed[index], s.parked[index], pins}, s.withheldIn(w.span)
	return w, err
}

// Used returns one block of the bitmap, whether or not it has been written. It is nil
// if every block that it covers is fixed.
func (tx *Tx) Used(index uint64) (layout.Bitmap, error) {
	state, err := tx.State()
	switch span := tx.sb.BitmapSpan(index); {
	case err != nil:
		return nil, err
	case tx.sb.BitmapStored(index, state.BitmapHigh):
		ref, _ := tx.sb.BitmapRef(span.Start)
		block, err := tx.cache.Read(ref)
		if err != nil {
			return nil, err
		}
		return layout.Body(block), nil
	case tx.sb.FixedIn(span) == span.Count:
		return nil, nil
	}
	used := make(layout.Bitmap, layout.BodySize)
	tx.sb.MarkFixed(index, used)
	return used, nil
}

func (tx *Tx) extendBitmap(high uint64) error {
	for ; tx.state.BitmapHigh < high; tx.state.BitmapHigh++ {
		if index := tx.state.BitmapHigh; tx.sb.BitmapStored(index, high) {
			ref, _ := tx.sb.BitmapRef(tx.sb.BitmapSpan(index).Start)
			block, err := tx.cache.Init(ref)
			if err != nil {
				return err
			}
			tx.sb.MarkFixed(index, layout.Body(block))
		}
	}
	return nil
}

// Free gives back a run, as of Finish.
func (tx *Tx) Free(run layout.Run) {
	tx.freed = append(tx.freed, run)
	tx.cache.FreedData(run)
}

func (tx *Tx) clearBits(run layout.Run) error {
	state, err := tx.State()
	if err != nil {
		return err
	}
	return eachPart(run, layout.BitsPerBlock, func(part layout.Run) error {
		ref, bit := tx.sb.BitmapRef(part.Start)
		block, err := tx.cache.Write(ref)
		if err != nil {
			return err
		}
		bits, n := layout.Bitmap(layout.Body(block)), int(part.Count)
		if bits.Count(bit, n) != n || state.FreeBlocks+part.Count > tx.sb.Blocks {
			return ref.Damaged("it marks a file's blocks free")
		}
		bits.Clear(bit, n)
		state.FreeBlocks += part.Count
		return tx.release(part)
	})
}

// rewind moves the cursors back for count blocks that have become available, all
// in one block of the bitmap. A few blocks seldom complete a long run, and are not
// worth a search for one.
func (s *Space) rewind(start layout.Addr, count uint64) {
	for class, size := range runSizes {
		s.barren[class].remove(uint64(start / layout.BitsPerBlock))
		if count > uint64(size/8) {
			s.cursors[class] = min(s.cursors[class], start&^layout.Addr(size-1))
		}
	}
}
