// Package cache holds a volume's metadata blocks, and runs operations on them.
//
// An operation is a function that runs under the cache's lock and touches only
// memory. If it needs a block that is not there, it is undone, the block is read
// with no lock held, and it runs again. So no lock is ever held over the device,
// and an operation that fails for any reason leaves no trace. In return, an
// operation must be ready to run more than once.
//
// The changes of many operations gather in the running transaction until Seal
// turns them into a journal record. A block is
//
//	clean   if its home holds the same, and only then may it be evicted;
//	dirty   if the running transaction has changed it;
//	logged  if a record holds changes that its home does not.
//
// A block can be both dirty and logged. A dirty block keeps a copy of itself as
// last sealed: a record holds the difference, and a checkpoint writes that copy.
package cache

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

type page = [layout.BlockSize]byte

var pages = sync.Pool{New: func() any { return new(page) }}

func newPage() *page { return pages.Get().(*page) }

func clonePage(p *page) *page {
	clone := newPage()
	*clone = *p
	return clone
}

func freePage(p *page) {
	if p != nil {
		pages.Put(p)
	}
}

// A Cache is the metadata of one open volume. It is safe for concurrent use.
type Cache struct {
	dev io.ReaderAt
	sb  *layout.Superblock

	limit    int // the pages to hold
	capacity int // the largest record that the journal takes, in bytes

	// mu is shared by operations that read and held alone by all else. It guards
	// the fields below, and every block.
	mu     sync.RWMutex
	blocks map[layout.Addr]*block
	clock  []*block // every block, for eviction
	hand   int
	dirty  []*block
	logged map[layout.Addr]*block
	data   dataSet       // the file data of the running transaction
	cost   int           // the most bytes that its record can take
	seals  uint64        // the number of transactions before it
	first  uint64        // the number of the first one's commit
	begun  []layout.Addr // see Begun

	// loadMu guards loads. It is taken only with mu, in either mode.
	loadMu sync.Mutex
	loads  map[layout.Addr]*load
}

type block struct {
	addr   layout.Addr
	data   *page
	sealed *page // of a dirty block that existed before: what it held then
	status
	slot  int         // its place in the clock
	saved bool        // the operation in progress can undo its changes to it
	used  atomic.Bool // since the hand last passed
	pins  atomic.Int32
}

// status is how the running transaction has changed a block.
type status struct {
	dirty   bool
	created bool // begun afresh: what its home holds means nothing
	dropped bool // freed
}

// minBlocks is the smallest cache.
const minBlocks = 16

// New returns an empty cache that holds about size bytes. What one operation
// touches stays in memory however small the size. last is the volume's last commit.
func New(dev io.ReaderAt, sb *layout.Superblock, size int64, last uint64) *Cache {
	return &Cache{
		dev: dev, sb: sb, first: last + 1,
		limit:    int(min(max(size/layout.BlockSize, minBlocks), 1<<30)),
		capacity: journal.Capacity(sb),
		blocks:   map[layout.Addr]*block{},
		logged:   map[layout.Addr]*block{},
		data:     dataSet{},
		loads:    map[layout.Addr]*load{},
	}
}

// Locked calls f with no operation in progress.
func (c *Cache) Locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

// Purge empties a cache that has no dirty or logged block, and calls f before any other
// operation runs. f may change the geometry, and what the device holds.
func (c *Cache) Purge(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.clock) > 0 {
		c.remove(c.clock[0])
	}
	c.loadMu.Lock()
	clear(c.loads)
	c.loadMu.Unlock()
	f()
	c.capacity = journal.Capacity(c.sb)
}

// insert adds a block. The caller holds mu alone, as for remove and evict.
func (c *Cache) insert(addr layout.Addr, data *page) *block {
	b := &block{addr: addr, data: data, slot: len(c.clock)}
	c.blocks[addr], c.clock = b, append(c.clock, b)
	return b
}

func (c *Cache) remove(b *block) {
	end := len(c.clock) - 1
	last := c.clock[end]
	c.clock[b.slot], last.slot = last, b.slot
	c.clock[end], c.clock = nil, c.clock[:end]
	delete(c.blocks, b.addr)
	freePage(b.data)
	b.data = nil
}

// evict removes clean blocks until the cache is within its limit, if it can be.
// No operation may be in progress, since one holds slices of pages.
func (c *Cache) evict() {
	for turns := 2 * len(c.clock); turns > 0 && len(c.clock)+len(c.dirty) > c.limit; turns-- {
		if c.hand++; c.hand >= len(c.clock) {
			c.hand = 0
		}
		b := c.clock[c.hand]
		if !b.used.Swap(false) && !b.dirty && b.pins.Load() == 0 && c.logged[b.addr] == nil {
			c.remove(b)
		}
	}
}
