package cache

import (
	"iter"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// What those who keep the past need to know of the running transaction.

// Commit returns the number that the running transaction's commit will have.
func (tx *Tx) Commit() uint64 { return tx.cache.first + tx.cache.seals }

// Latest returns the first commit that has every change made so far. The caller holds
// the lock, or has the cache to itself.
func (c *Cache) Latest() uint64 {
	if c.cost > 0 {
		return c.first + c.seals
	}
	return c.first + c.seals - 1
}

// Ahead returns, sealed, each block whose home may not hold the same. The caller holds
// the lock.
func (c *Cache) Ahead() map[layout.Addr][]byte {
	blocks := map[layout.Addr][]byte{}
	for addr, b := range c.blocks {
		if b.dirty || c.logged[addr] != nil {
			blocks[addr] = slices.Clone(b.data[:])
		}
		if b.dirty {
			layout.Seal(blocks[addr], c.sb.Salt, c.Latest())
		}
	}
	return blocks
}

// Originals yields, as they were last sealed, the blocks that the operation has been
// the first of its transaction to change. It leaves out those that it has begun afresh.
func (tx *Tx) Originals() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := range tx.undo {
			if u := &tx.undo[i]; !u.dirty && !u.block.created && !yield(u.block.sealed[:]) {
				return
			}
		}
	}
}

// Unchanged returns a block if it is in memory, and the running transaction has not
// changed it. Otherwise it returns nil.
func (tx *Tx) Unchanged(ref layout.Ref) []byte {
	if b := tx.cache.blocks[ref.Addr]; b != nil && !b.dirty && ref.Match(b.data[:]) == nil {
		return b.data[:]
	}
	return nil
}
