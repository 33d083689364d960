package cache

import "github.com/inodefs/inodefs/disk/layout"

// What an operation needs of the device, as it stands at the end of a run.

// AppendFresh appends the blocks that the operation puts to a new use: first the
// metadata that it has begun, and then its file data.
func (tx *Tx) AppendFresh(dst []layout.Run) []layout.Run {
	for i := range tx.undo {
		if u := &tx.undo[i]; u.block.created && !u.created {
			dst = append(dst, layout.Run{Start: u.block.addr, Count: 1})
		}
	}
	for _, change := range tx.data {
		if change.sums != nil {
			dst = append(dst, change.Run)
		}
	}
	return dst
}

// Cost returns the most bytes that the running transaction's record can take with
// the operation in it, and whether it has no other.
func (tx *Tx) Cost() (bytes int, alone bool) {
	c := tx.cache
	return min(c.cost, c.capacity), tx.alone
}

// sealSize is the most that sealing adds to a patch: a checksum and a commit's number.
const sealSize = 64

// CloserCost is Cost by the bytes that have changed, which takes longer to tell.
func (tx *Tx) CloserCost() int {
	cost := tx.cache.cost
	var patch layout.Record
	for _, b := range tx.cache.dirty {
		if !b.dropped {
			patch = b.appendPatch(patch[:0])
			cost -= max(layout.MaxPatchSize-len(patch)-sealSize, 0)
		}
	}
	return cost
}
