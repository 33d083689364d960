package engine

import (
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// A shortfall unwinds a step that needs space on the host which is not reserved.
// As with a block that is not in memory, the step is undone and runs again.
type shortfall struct {
	runs  []layout.Run
	log   uint64 // the blocks that the running transaction's record may take
	alone bool   // the transaction has no other step
}

func (*shortfall) Error() string { return "the host's space is yet to be reserved" }

// A hostFullError is the host's refusal to reserve space. Nothing was written.
type hostFullError struct{ error }

func (e hostFullError) Unwrap() error { return e.error }

// checkReserved ends a step, unless the host has space for all that it would write.
func (tx *tx) checkReserved() error {
	room := tx.e.room
	if !room.Reserves() {
		return nil
	}
	tx.fresh = slices.DeleteFunc(tx.blocks.AppendFresh(tx.fresh[:0]), room.Has)
	cost, alone := tx.blocks.Cost()
	reserved := room.LogBlocks()
	if alone && room.Short() && journal.Blocks(cost) > reserved {
		cost = tx.blocks.CloserCost()
	}
	if len(tx.fresh) == 0 && journal.Blocks(cost) <= reserved {
		return nil
	}
	return &shortfall{slices.Clone(tx.fresh), journal.Blocks(cost), alone}
}

// reserve gets what a step lacked. If that is only room in the log for other
// steps too, a commit will do instead, and the error is cache.ErrFull.
func (e *Engine) reserve(want *shortfall) error {
	e.reserving.Lock()
	defer e.reserving.Unlock()
	if !e.room.Short() {
		e.toldFull.Store(false)
	}
	err := e.room.ReserveLog(want.log)
	if err != nil && !want.alone {
		return cache.ErrFull
	}
	if err == nil {
		err = e.room.Reserve(want.runs)
	}
	if err != nil {
		return hostFullError{err}
	}
	return nil
}

// reserveAtOnce is reserve for a step that would rather be left undone than wait for
// another's call of the device, or for a full host to be relieved.
func (e *Engine) reserveAtOnce(want *shortfall) bool {
	if e.room.Short() || !e.reserving.TryLock() {
		return false
	}
	defer e.reserving.Unlock()
	return e.room.Idle() && e.room.ExtendLog(want.log) && e.room.Reserve(want.runs) == nil
}

// relieveHost gives the host all the space that the volume can do without.
func (e *Engine) relieveHost() error {
	e.reserving.Lock()
	defer e.reserving.Unlock()
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	if e.closed.Load() {
		return errClosed
	}
	e.endViews(isInstant, errInstantFull)
	return e.room.Relieve(func(rest bool) error {
		if err := e.commit(); err != nil || !rest {
			return err
		}
		return e.checkpoint()
	})
}
