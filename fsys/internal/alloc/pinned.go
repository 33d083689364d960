package alloc

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// TakeSpare implements snapshot.Space, as do Used and Unpinned.
func (tx *Tx) TakeSpare() (layout.Addr, error) {
	// The first of a longer run, so that copies lie together and not among file data.
	run, err := tx.find(Request{Count: 1, Goal: tx.spareGoal, Expect: 64})
	if err == nil {
		tx.spareGoal = run.End()
	}
	return run.Start, err
}

func (tx *Tx) Unpinned(run layout.Run) { tx.released = append(tx.released, run) }

// pinned returns the pins of one block of the bitmap, which last until the next call.
// Each write asks several times, so their memory is kept from run to run.
func (tx *Tx) pinned(index uint64) (layout.Bitmap, error) {
	return tx.Snapshots.PinnedIn(index, func() layout.Bitmap {
		tx.pins = append(tx.pins[:0], make(layout.Bitmap, layout.BodySize)...)
		return tx.pins
	})
}

// release divides freed blocks, all in one block of the bitmap, into those that a
// snapshot keeps and those that can be used again.
func (tx *Tx) release(run layout.Run) error {
	pins, err := tx.pinned(uint64(run.Start / layout.BitsPerBlock))
	if pins == nil || err != nil {
		tx.released = append(tx.released, run)
		return err
	}
	if _, err := tx.Available(); err != nil { // which notes the count as it was
		return err
	}
	head, _ := tx.Snapshots.Head()
	first := int(run.Start % layout.BitsPerBlock)
	limit := first + int(run.Count)
	for bit := min(pins.Next(first, false), limit); bit < limit; {
		end := min(pins.Next(bit, true), limit)
		tx.released = append(tx.released, layout.Run{Start: run.Start + layout.Addr(bit-first), Count: uint64(end - bit)})
		bit = pins.Next(end, false)
	}
	kept := uint64(pins.Count(first, int(run.Count)))
	head.Kept, tx.retained = head.Kept+kept, tx.retained+kept
	return nil
}

// Park keeps some blocks of the last Seal from Release: those in any of the bitmaps that
// inUse gives for a block of the block bitmap. It returns the rest.
func (s *Space) Park(inUse func(index uint64) []layout.Bitmap) Held {
	for index, freed := range s.sealed {
		used := inUse(index)
		if len(used) == 0 {
			continue
		}
		s.sealed[index] = snapshot.Without(freed, used...)
		for run := range snapshot.Without(freed, s.sealed[index]).Runs(layout.Addr(index * layout.BitsPerBlock)) {
			s.parked.Add(run)
		}
	}
	return s.sealed
}

// Unpark makes the parked blocks those of the last Seal, to be parked or released again.
func (s *Space) Unpark() {
	if s.sealed == nil { // or their commit has failed, and nothing will be taken again
		s.sealed, s.parked = s.parked, Held{}
	}
}
