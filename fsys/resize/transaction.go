package resize

import (
	"context"
	"errors"

	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// A writer changes metadata through the journal, one operation at a time, and
// commits when the transaction is full. An operation may run more than once.
type writer struct {
	*volume
	log   *journal.Log
	cache *cache.Cache
	space *alloc.Space

	// The operation in progress.
	blocks cache.Tx
	alloc  alloc.Tx
	run    func() error
}

// Run, Keep and Undo implement cache.Operation.

func (w *writer) Run() error {
	w.alloc.Begin(w.space, &w.blocks)
	return w.run()
}

func (w *writer) Keep() { w.alloc.Keep() }
func (w *writer) Undo() { w.alloc.Undo() }

func (w *writer) view(read func() error) error {
	if w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	w.run = read
	return w.cache.View(&w.blocks, w)
}

// update makes all of a change or none. It may use both reserves, since what
// it takes is given back. File data that it refers to must be written before
// the next call.
func (w *writer) update(change func() error) error {
	w.run = func() error {
		if err := change(); err != nil {
			return err
		}
		return w.alloc.Finish(0)
	}
	err := w.cache.Update(&w.blocks, w)
	if errors.Is(err, cache.ErrFull) || errors.Is(err, alloc.ErrHeld) {
		if err = w.commit(); err == nil {
			err = w.cache.Update(&w.blocks, w)
		}
	}
	return err
}

func (w *writer) commit() error {
	for {
		record, sealed := w.cache.Seal(nil, w.log, func() { w.space.Seal() })
		if sealed {
			if err := w.log.Append(record); err != nil {
				return err
			}
			if w.space.Release(); !w.cache.WantsCheckpoint() {
				return nil
			}
		}
		if err := w.log.Checkpoint(w.cache.Home()); err != nil {
			return err
		}
		if w.cache.Checkpointed(); sealed {
			return nil
		}
	}
}
