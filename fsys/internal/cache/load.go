package cache

import (
	"errors"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// errMiss unwinds an operation that needs a block from the device.
var errMiss = errors.New("the block is not in memory")

// A load is one read of a block, shared by all who miss it meanwhile.
//
// It is registered under mu, at the miss. The block cannot then be freed before
// it is read, since whoever would free it must first wait for the same load.
type load struct {
	ref     layout.Ref
	sb      layout.Superblock // as it was at the miss
	waiters int32             // guarded by loadMu

	done  chan struct{} // closed once the rest is set
	block *block        // pinned once for each waiter
	err   error
}

// miss notes that the operation must wait for a block and run again.
func (tx *Tx) miss(ref layout.Ref) error {
	if tx.missed != nil {
		return errMiss
	}
	c := tx.cache
	c.loadMu.Lock()
	defer c.loadMu.Unlock()
	l := c.loads[ref.Addr]
	if tx.loading = l == nil; tx.loading {
		l = &load{ref: ref, sb: *c.sb, done: make(chan struct{})}
		c.loads[ref.Addr] = l
	}
	l.waiters++
	tx.missed = l
	return errMiss
}

// An operation that keeps its progress from run to run may pass any number of
// blocks, and one that does not may need any number at once. So each time it has
// pinned sweepPins more, it lets go of those that its next run does not use.
const sweepPins = 256

// await gets the block that the operation missed. The caller holds no lock.
func (tx *Tx) await() error {
	l := tx.missed
	if tx.missed = nil; tx.loading {
		tx.cache.load(l)
	}
	<-l.done
	if tx.needed != nil {
		tx.sweep()
	}
	if l.block != nil {
		tx.pinned = append(tx.pinned, l.block)
	}
	if len(tx.pinned) >= tx.swept+sweepPins {
		tx.needed = map[*block]bool{}
	}
	return l.err
}

// sweep unpins the blocks that are not needed.
func (tx *Tx) sweep() {
	tx.pinned = slices.DeleteFunc(tx.pinned, func(b *block) bool {
		if !tx.needed[b] {
			b.pins.Add(-1)
		}
		return !tx.needed[b]
	})
	tx.needed, tx.swept = nil, len(tx.pinned)
}

func (tx *Tx) unpin() {
	tx.needed = nil
	tx.sweep()
}

func (c *Cache) load(l *load) {
	defer close(l.done)
	data := newPage()
	err := c.read(l, data[:])

	c.mu.Lock()
	defer c.mu.Unlock()
	c.loadMu.Lock()
	defer c.loadMu.Unlock()
	if c.loads[l.ref.Addr] != l {
		return // Init or Purge has made what was read meaningless
	}
	delete(c.loads, l.ref.Addr)
	if l.err = err; err == nil {
		l.block = c.insert(l.ref.Addr, data)
		l.block.pins.Store(l.waiters)
		c.evict()
	}
}

// cancelLoad keeps a read in progress from entering the cache.
func (c *Cache) cancelLoad(addr layout.Addr) {
	c.loadMu.Lock()
	defer c.loadMu.Unlock()
	delete(c.loads, addr)
}

// read is the only way in from the device, so whatever is cached has been verified.
func (c *Cache) read(l *load, data []byte) error {
	if _, err := c.dev.ReadAt(data, l.ref.Addr.Offset()); err != nil {
		return err
	}
	return l.sb.VerifyBlock(data, l.ref)
}
