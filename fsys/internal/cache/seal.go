package cache

import (
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// Seal, Begun, Home and Checkpointed are for one goroutine at a time: the committer.

// Dirty blocks take two pages each, and may fill half of the cache.
func (c *Cache) maxDirty() int { return c.limit / 4 }

// Crowded reports whether the running transaction is half full, so that a commit
// begun now may end before operations must wait for one.
func (tx *Tx) Crowded() bool {
	c := tx.cache
	return c.cost > c.capacity/2 || len(c.dirty) > c.maxDirty()/2
}

// Changes returns how many transactions must be sealed to hold every change
// made so far, and how many have been.
func (c *Cache) Changes() (needed, sealed uint64) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.cost > 0 {
		return c.seals + 1, c.seals
	}
	return c.seals, c.seals
}

// Seal ends the running transaction, appends its record to dst, and calls then
// before any other operation runs. It does nothing and reports false if the log
// must be emptied first: if the record may not fit, or the log would change more
// blocks than a replay is allowed to hold.
func (c *Cache) Seal(dst layout.Record, log *journal.Log, then func()) (layout.Record, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cost > log.Room() || len(c.logged) > 0 && uint64(len(c.logged)+len(c.dirty)) > c.sb.Journal.Count {
		return dst, false
	}
	c.begun = c.begun[:0]
	for _, b := range c.dirty {
		switch {
		case b.dropped:
			if c.logged[b.addr] != nil {
				dst = dst.AppendRevoke(b.addr)
				delete(c.logged, b.addr)
			}
			c.remove(b)
		default:
			if b.created && c.logged[b.addr] == nil {
				c.begun = append(c.begun, b.addr)
			}
			layout.Seal(b.data[:], c.sb.Salt, log.Next())
			dst = b.appendPatch(dst)
			c.logged[b.addr] = b
		}
		freePage(b.sealed)
		b.sealed, b.status = nil, status{}
	}
	dst = c.data.appendTo(dst)
	clear(c.dirty)
	c.dirty, c.data, c.cost = c.dirty[:0], dataSet{}, 0
	c.seals++
	then()
	return dst, true
}

// appendPatch appends what the running transaction has changed in the block.
func (b *block) appendPatch(dst layout.Record) layout.Record {
	var old []byte
	if !b.created {
		old = b.sealed[:]
	}
	return dst.AppendPatch(b.addr, old, b.data[:])
}

// Begun returns the blocks that the last Seal began, whose homes may never have
// been written. The caller may reorder them.
func (c *Cache) Begun() []layout.Addr { return c.begun }

// Cost returns the most bytes that the running transaction's record can take.
func (c *Cache) Cost() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.cost
}

// WantsCheckpoint reports whether logged blocks take more than their share.
func (c *Cache) WantsCheckpoint() bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.logged) > c.limit/4
}

// Home returns the logged blocks as they were last sealed. Every sealed
// transaction must be durable before they are written.
func (c *Cache) Home() journal.Home {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return journal.Home{Addrs: slices.Sorted(maps.Keys(c.logged)), Copy: c.copySealed}
}

func (c *Cache) copySealed(dst []byte, addr layout.Addr) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for ; len(dst) > 0; addr++ {
		b := c.logged[addr]
		sealed := b.data
		if b.dirty {
			sealed = b.sealed
		}
		dst = dst[copy(dst, sealed[:]):]
	}
}

// Checkpointed says that the blocks of Home have been written.
func (c *Cache) Checkpointed() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.logged)
	c.evict()
}
