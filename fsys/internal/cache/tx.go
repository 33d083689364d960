package cache

import (
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
)

// The reasons that the cache itself refuses an operation.
var (
	// ErrFull means that it must wait for the running transaction to be sealed.
	ErrFull = errors.New("the transaction is full")

	// ErrTooLarge means that no transaction can hold it.
	ErrTooLarge = errors.New("the operation is too large for one transaction")
)

// ErrAgain is for an operation to return, to be undone and run again at once.
var ErrAgain = errors.New("the operation must run again")

// maxOperation is the most blocks that an operation may change, however large
// the journal. It bounds the time for which the lock is held.
const maxOperation = 1024

// A Tx is one operation's access to the cache. The zero value is ready for use,
// and may be used for one operation after another.
//
// A block that its methods return is valid until the operation's run ends, and
// is the same memory each time. Any error from them must end the run.
type Tx struct {
	cache   *Cache
	missed  *load
	loading bool     // reading the missed block falls to this operation
	pinned  []*block // what it has waited for, so that each run gets further

	swept  int             // how many pins the last sweep left
	needed map[*block]bool // if a sweep is due, the blocks that this run has used

	again bool // see Again

	undo  []undo
	cost  int // what its changes alone would take in a record
	data  []dataChange
	alone bool // the running transaction was empty before it
}

// An undo is what a block was before the operation.
type undo struct {
	block *block
	status
	data    *page // nil if the block's sealed copy serves
	existed bool
}

// An Operation reads or changes metadata through a Tx.
type Operation interface {
	// Run does the work. It may be called many times.
	Run() error

	// Keep and Undo are called under the lock after each Run of an Update, to
	// say whether its changes stand.
	Keep()
	Undo()
}

// View runs an operation that only reads. Many can run at once.
func (c *Cache) View(tx *Tx, op Operation) error {
	return c.repeat(tx, func() error {
		c.mu.RLock()
		defer c.mu.RUnlock()
		return op.Run()
	})
}

// Update runs an operation alone, and keeps all of its changes or none.
func (c *Cache) Update(tx *Tx, op Operation) error {
	return c.repeat(tx, func() (err error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		cost, dirty, kept := c.cost, len(c.dirty), false
		tx.alone = cost == 0
		defer func() { // deferred, so that not even a panic leaves half an operation
			if !kept {
				tx.rollback()
				c.cost, c.dirty = cost, c.dirty[:dirty]
				op.Undo()
			}
			tx.reset()
			c.evict()
		}()
		if err := op.Run(); err != nil || tx.missed != nil {
			return err
		}
		if c.cost > c.capacity || dirty > 0 && len(c.dirty) > max(dirty, c.maxDirty()) {
			return ErrFull
		}
		kept = true
		c.data.apply(tx.data)
		op.Keep()
		return nil
	})
}

func (c *Cache) repeat(tx *Tx, run func() error) error {
	tx.cache = c
	defer tx.unpin()
	for {
		tx.again = false
		switch err := run(); {
		case tx.missed != nil:
			if err := tx.await(); err != nil {
				return err
			}
		case err == nil && tx.again, errors.Is(err, ErrAgain):
		default:
			return err
		}
	}
}

// Again has the operation run once more if this run's changes stand. The blocks that
// it has waited for stay in memory.
func (tx *Tx) Again() { tx.again = true }

func (tx *Tx) get(ref layout.Ref) (*block, error) {
	b := tx.cache.blocks[ref.Addr]
	if b == nil {
		return nil, tx.miss(ref)
	}
	if !b.used.Load() {
		b.used.Store(true)
	}
	if tx.needed != nil {
		tx.needed[b] = true
	}
	if b.dropped {
		return nil, ref.Damaged("it is in use, and has been freed")
	}
	return b, ref.Match(b.data[:])
}

// Read returns a block, which must not be changed.
func (tx *Tx) Read(ref layout.Ref) ([]byte, error) {
	b, err := tx.get(ref)
	if err != nil {
		return nil, err
	}
	return b.data[:], nil
}

// Write returns a block to change.
func (tx *Tx) Write(ref layout.Ref) ([]byte, error) {
	b, err := tx.get(ref)
	if err != nil {
		return nil, err
	}
	return b.data[:], tx.save(b, true)
}

// Init returns a block to change that has only its header, whatever it held.
func (tx *Tx) Init(ref layout.Ref) ([]byte, error) {
	if tx.cache.blocks[ref.Addr] != nil && (ref.Kind.IsTree() || ref.Kind.OfSnapshots()) {
		return nil, ref.Damaged("it is in use, and marked free")
	}
	return tx.Replace(ref)
}

// Replace is Init for a block that may be in use.
func (tx *Tx) Replace(ref layout.Ref) ([]byte, error) {
	c := tx.cache
	b, existed := c.blocks[ref.Addr]
	if !existed {
		c.cancelLoad(ref.Addr)
		b = c.insert(ref.Addr, newPage())
	}
	err := tx.save(b, existed)
	b.created = true
	clear(b.data[:])
	ref.Put(b.data[:])
	return b.data[:], err
}

// Drop says that a block that is not fixed has been freed.
func (tx *Tx) Drop(ref layout.Ref) error {
	b, err := tx.get(ref)
	if err != nil {
		return err
	}
	if err := tx.save(b, true); err != nil {
		return err
	}
	b.dropped = true
	tx.cache.cost -= layout.MaxPatchSize - layout.RevokeSize
	return tx.charge(layout.RevokeSize - layout.MaxPatchSize)
}

// save makes a block dirty, and the changes about to be made to it undoable.
func (tx *Tx) save(b *block, existed bool) error {
	if b.saved {
		return nil
	}
	u := undo{block: b, status: b.status, existed: existed}
	if b.dirty {
		u.data = clonePage(b.data)
	} else {
		if existed {
			b.sealed = clonePage(b.data)
		}
		c := tx.cache
		c.dirty, c.cost = append(c.dirty, b), c.cost+layout.MaxPatchSize
	}
	b.dirty, b.saved = true, true
	tx.undo = append(tx.undo, u)
	return tx.charge(layout.MaxPatchSize)
}

func (tx *Tx) charge(bytes int) error {
	if tx.cost += bytes; tx.cost > min(tx.cache.capacity, maxOperation*layout.MaxPatchSize) {
		return ErrTooLarge
	}
	return nil
}

func (tx *Tx) rollback() {
	for i := range tx.undo {
		u := &tx.undo[i]
		switch b := u.block; {
		case !u.existed:
			tx.cache.remove(b)
		case u.dirty:
			b.data, u.data = u.data, b.data
		default:
			b.data, b.sealed, u.data = b.sealed, nil, b.data
		}
		u.block.status = u.status
	}
}

func (tx *Tx) reset() {
	for _, u := range tx.undo {
		u.block.saved = false
		freePage(u.data)
	}
	clear(tx.undo)
	clear(tx.data)
	tx.undo, tx.data, tx.cost = tx.undo[:0], tx.data[:0], 0
}
