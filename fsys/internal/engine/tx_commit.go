package engine

import (
	"time"

	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// Sync implements Volume. Callers that arrive during a commit share the next.
func (e *Engine) Sync() error {
	needed, _ := e.cache.Changes()
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	switch {
	case e.closed.Load():
		return errClosed
	case e.durable < needed:
		if err := e.commit(); err != nil {
			return err
		}
	}
	return e.dev.failed()
}

// commit makes the running transaction durable. Operations go on meanwhile, in
// the next. The caller holds commitMu.
func (e *Engine) commit() error {
	needed, sealed := e.cache.Changes()
	if err := e.dev.failed(); err != nil || needed == sealed {
		return err
	}
	if err := e.seal(); err != nil {
		return err
	}
	if err := e.room.Occupy(e.cache.Begun()); err != nil {
		return err
	}
	if err := e.log.Append(e.record); err != nil {
		return err
	}
	e.durable = needed
	e.release()
	if e.cache.WantsCheckpoint() {
		return e.checkpoint()
	}
	return nil
}

// release lets blocks be used again whose freeing is durable, unless an instant still
// reads them. The caller holds commitMu.
func (e *Engine) release() {
	var freed alloc.Held
	e.cache.Locked(func() { freed = e.space.Park(e.viewed) })
	// A discard must return before its blocks are reused.
	for run := range freed.Runs() {
		e.room.Freed(run)
	}
	e.cache.Locked(e.space.Release)
}

// settle commits, and brings every block home. The caller holds commitMu.
func (e *Engine) settle() error {
	if e.log == nil {
		return errClosed
	}
	if err := e.commit(); err != nil || e.log.Used() == 0 {
		return err
	}
	return e.checkpoint()
}

// seal ends the running transaction, and leaves its record in e.record.
func (e *Engine) seal() error {
	for {
		reserved := e.room.LogBlocks()
		e.log.Confine(reserved)
		// With the gate shut, all the transaction's data has been written. Had a
		// write failed, the device would refuse the record.
		e.gate.Lock()
		record, ok := e.cache.Seal(e.record[:0], e.log, e.space.Seal)
		e.gate.Unlock()
		if e.record = record; ok {
			return nil
		}
		if need := e.log.Used() + journal.Blocks(e.cache.Cost()); need > reserved && e.room.ExtendLog(need) {
			continue
		}
		if err := e.checkpoint(); err != nil {
			return err
		}
	}
}

func (e *Engine) checkpoint() error {
	if err := e.log.Checkpoint(e.cache.Home()); err != nil {
		return err
	}
	e.cache.Checkpointed()
	return nil
}

// A committer syncs a volume at intervals, and sooner when asked. A nil one
// does nothing.
type committer struct {
	wake, quit, done chan struct{}
}

func startCommitter(interval time.Duration, sync func() error) *committer {
	c := &committer{make(chan struct{}, 1), make(chan struct{}), make(chan struct{})}
	go func() {
		defer close(c.done)
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-c.quit:
				return
			case <-ticker.C:
			case <-c.wake:
			}
			// The device has reported any failure, and each later Sync returns it.
			_ = sync()
		}
	}()
	return c
}

func (c *committer) hurry() {
	if c != nil {
		select {
		case c.wake <- struct{}{}:
		default:
		}
	}
}

func (c *committer) stop() {
	if c != nil {
		close(c.quit)
		<-c.done
	}
}
