package engine

import (
	"errors"
	"io/fs"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/claim"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// A tx is one atomic step of the engine: a function that runs under the cache's
// lock, perhaps several times. It changes nothing outside the tx but its results,
// which each run must set afresh. If it returns an error, its changes are undone.
type tx struct {
	e       *Engine
	sb      *layout.Superblock
	body    func(*tx) error
	purpose purpose

	blocks cache.Tx
	alloc  alloc.Tx
	inodes []*inode     // those that the run has loaded, then spare ones up to the capacity
	fresh  []layout.Run // scratch for checkReserved

	owed      []layout.Ref // blocks to copy aside before the body can stand
	owedFloor uint64       // what those copies must leave free

	attempt
}

// A purpose is what a step is run for.
type purpose int

const (
	toRead   purpose = iota
	toSurvey         // the snapshots: a reading that goes on during a rollback
	toChange
	toFree    // an orphan's blocks: a change that goes on while the volume is closing
	toRestore // a snapshot: the only change during a rollback
)

func (p purpose) reads() bool { return p <= toSurvey }

// An attempt is what one run of a tx gathers.
type attempt struct {
	time       layout.Time
	timed      bool
	reserve    reserve
	gained     int64 // blocks of file data taken, less those freed
	created    Ino
	held       Ino           // the inode on which the caller gains a hold
	unlinked   Ino           // the inode that is left with no name
	preserving bool          // the run copies blocks aside, in place of the body
	copies     []layout.Copy // those that it has made
	then       func()        // is called under the lock if the run stands
}

// A reserve says how far an operation may draw on the blocks that statfs hides.
type reserve int

const (
	noReserve        reserve = iota
	overwriteReserve         // if it leaves the file with no more data blocks than it had
	deleteReserve            // it gives space back, and may take the last block to do so
)

var (
	txPool    = sync.Pool{New: func() any { return new(tx) }}
	errClosed = &causedError{syscall.EBADF, "the volume", fs.ErrClosed}
)

// view runs a step that only reads.
func (e *Engine) view(body func(*tx) error) error { return e.run(body, toRead) }

// update runs a step that changes the volume.
func (e *Engine) update(body func(*tx) error) error {
	return e.withRoom(func() error { return e.run(body, toChange) })
}

// tidy is update for a step of the work on orphans, which cannot wait for itself.
func (e *Engine) tidy(body func(*tx) error) error { return e.change(toFree, body) }

// change runs a step that does not wait for files to be freed.
func (e *Engine) change(purpose purpose, body func(*tx) error) error {
	return e.persist(func() error { return e.run(body, purpose) }, func() {})
}

// withRoom repeats a try at a change for as long as waiting may make room for it.
func (e *Engine) withRoom(try func() error) error { return e.persist(try, e.awaitReaping) }

func (e *Engine) persist(try func() error, awaitReaping func()) error {
	for waited, relieved := false, false; ; {
		err := try()
		if err == nil {
			return nil
		}
		if want, ok := errors.AsType[*shortfall](err); ok {
			err = e.reserve(want)
		}
		_, onHost := errors.AsType[hostFullError](err)
		switch {
		case errors.Is(err, cache.ErrFull), errors.Is(err, alloc.ErrHeld):
			err = e.Sync()
		case errors.Is(err, alloc.ErrParked):
			e.endInstants()
			err = nil
		case onHost && (!relieved || !e.room.Short()):
			awaitReaping()
			relieved, err = true, e.relieveHost()
		case onHost:
			if !e.toldFull.Swap(true) {
				e.opts.Report(err)
			}
		case isFull(err) && !waited:
			// Finding none to wait for proves nothing: one may have just ended.
			awaitReaping()
			waited, err = true, nil
		}
		if err != nil {
			return err
		}
	}
}

// isFull reports whether a step was refused for lack of space, in the volume or on
// its host. That is not so of a device's own ENOSPC, which any call may give, a
// read included.
func isFull(err error) bool {
	_, fromDevice := errors.AsType[*causedError](err)
	return room.Refused(err) && !fromDevice
}

// tooMuch reports whether a smaller step may succeed where this one failed.
func tooMuch(err error) bool { return errors.Is(err, cache.ErrTooLarge) || isFull(err) }

// run makes one try at a step, with no waiting for a commit.
func (e *Engine) run(body func(*tx) error, purpose purpose) (err error) {
	tx := txPool.Get().(*tx)
	tx.e, tx.sb, tx.body, tx.purpose, tx.owed = e, e.sb, body, purpose, nil
	if purpose.reads() {
		err = e.cache.View(&tx.blocks, tx)
	} else {
		err = e.cache.Update(&tx.blocks, tx)
	}
	tx.body, tx.then = nil, nil
	txPool.Put(tx)
	return e.reported(err)
}

// reported tells the volume's owner of damage, or of a read that failed.
func (e *Engine) reported(err error) error {
	if errors.Is(err, syscall.EIO) || errors.Is(err, claim.ErrStale) {
		e.opts.Report(err)
	}
	return err
}

// reportedData is reported for a read of file data. Checksums are recorded ahead
// of their data, so once the device has failed a mismatch need not be damage.
func (e *Engine) reportedData(err error) error {
	if damage, ok := errors.AsType[*layout.DamageError](err); ok && e.dev.failed() != nil {
		err = &causedError{syscall.EIO, damage.What + " may never have been written", e.dev.failed()}
	}
	return e.reported(err)
}

// writable returns why the volume cannot be changed, if it cannot.
func (e *Engine) writable() error {
	if e.opts.ReadOnly || e.dev.failed() != nil {
		return syscall.EROFS
	}
	return nil
}

// Run implements cache.Operation.
func (tx *tx) Run() error {
	tx.attempt, tx.inodes = attempt{}, tx.inodes[:0]
	tx.alloc.Begin(tx.e.space, &tx.blocks)
	if err := tx.e.admit(tx.purpose); err != nil {
		return err
	}
	if tx.purpose.reads() {
		return tx.body(tx)
	}
	tx.alloc.Lowest = tx.e.room.Hoarding()
	step := tx.makeChange
	if tx.preserving = len(tx.owed) > 0; tx.preserving {
		step = tx.preserve
	}
	if err := step(); err != nil {
		return err
	}
	return tx.checkReserved()
}

// admit returns why a step cannot run now, if it cannot. The caller holds the cache's lock.
func (e *Engine) admit(purpose purpose) error {
	switch {
	case e.closed.Load(), e.closing && purpose != toFree:
		return errClosed
	case e.rollingBack && purpose != toRestore && purpose != toSurvey:
		return errRollingBack
	case purpose.reads():
		return nil
	case e.resting:
		return cache.ErrFull // and so waits for the journal, which whoever set it holds
	}
	return e.writable()
}

func (tx *tx) makeChange() error {
	if err := tx.body(tx); err != nil {
		return err
	}
	if err := tx.storeInodes(); err != nil {
		return err
	}
	if err := tx.alloc.Finish(); err != nil {
		return err
	}
	if err := tx.alloc.CheckFloor(tx.floor()); err != nil {
		return err
	}
	return tx.checkPreserved()
}

// floor returns how many blocks the step must leave free.
func (tx *tx) floor() uint64 {
	switch {
	case tx.reserve == deleteReserve:
		return 0
	case tx.reserve == overwriteReserve && tx.gained+int64(tx.alloc.Retained()) <= 0:
		return tx.sb.DeleteReserve
	}
	return tx.sb.Reserve()
}

// Keep implements cache.Operation.
func (tx *tx) Keep() {
	e := tx.e
	tx.alloc.Keep()
	if tx.informViews(); tx.preserving {
		tx.owed = tx.owed[min(len(tx.owed), maxPreserved):]
	}
	if tx.then != nil {
		tx.then()
	}
	e.inodeHigh = max(e.inodeHigh, uint64(tx.created))
	if tx.held != 0 {
		e.holds.take(tx.held)
	}
	if tx.unlinked != 0 {
		e.holds.noteUnlinked(tx.unlinked)
	}
	if tx.blocks.Crowded() {
		e.committer.hurry()
	}
}

// Undo implements cache.Operation.
func (tx *tx) Undo() { tx.alloc.Undo() }

// now returns one time for the whole step.
func (tx *tx) now() layout.Time {
	if !tx.timed {
		tx.time, tx.timed = layout.TimeOf(tx.e.opts.Now()), true
	}
	return tx.time
}
