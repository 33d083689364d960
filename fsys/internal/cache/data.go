package cache

import (
	"maps"
	"math/bits"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// A dataSet is the blocks of file data that the running transaction has written
// and not freed, with their checksums. No commit refers to them yet, so they may
// be written again in place; and its record lists them for recovery to verify.
type dataSet map[layout.Addr]*dataGroup

const groupSize = layout.MaxDataStep

type dataGroup struct {
	present uint64
	sums    [groupSize]uint32
}

// A dataChange adds blocks to the set, or with no sums takes them out.
type dataChange struct {
	layout.Run
	sums []uint32
}

// WroteData notes blocks of file data, which must be on their way to the device
// before the next Seal. The sums must not change until the operation returns.
func (tx *Tx) WroteData(start layout.Addr, sums []uint32) error {
	tx.data = append(tx.data, dataChange{layout.Run{Start: start, Count: uint64(len(sums))}, sums})
	// Later frees may cut the run into single blocks.
	cost := len(sums) * layout.DataStepSize
	tx.cache.cost += cost
	return tx.charge(cost)
}

// FreedData notes that blocks are free. The record must not list them, for they
// may be reused while it is still the last.
func (tx *Tx) FreedData(run layout.Run) { tx.data = append(tx.data, dataChange{Run: run}) }

// Uncommitted reports whether a block of file data belongs to the running
// transaction, and for how many blocks of the run the answer is the same.
func (tx *Tx) Uncommitted(run layout.Run) (yes bool, count uint64) {
	yes = tx.cache.data.has(run.Start)
	for count = 1; count < run.Count && tx.cache.data.has(run.Start+layout.Addr(count)) == yes; {
		count++
	}
	return yes, count
}

func (s dataSet) has(a layout.Addr) bool {
	g := s[a/groupSize]
	return g != nil && g.present&(1<<(a%groupSize)) != 0
}

func (s dataSet) apply(changes []dataChange) {
	for _, ch := range changes {
		for a := ch.Start; a < ch.End(); {
			at := a % groupSize
			n := min(groupSize-at, ch.End()-a)
			mask := ^uint64(0) >> (groupSize - n) << at
			g := s[a/groupSize]
			if ch.sums != nil {
				if g == nil {
					g = new(dataGroup)
					s[a/groupSize] = g
				}
				g.present |= mask
				copy(g.sums[at:at+n], ch.sums[a-ch.Start:])
			} else if g != nil {
				g.present &^= mask
			}
			a += n
		}
	}
}

// appendTo lists the set in a record, in order.
func (s dataSet) appendTo(r layout.Record) layout.Record {
	for _, index := range slices.Sorted(maps.Keys(s)) {
		g := s[index]
		for rest := g.present; rest != 0; {
			at := bits.TrailingZeros64(rest)
			end := at + bits.TrailingZeros64(^(rest >> at))
			r = r.AppendData(index*groupSize+layout.Addr(at), g.sums[at:end])
			rest = rest >> end << end
		}
	}
	return r
}
