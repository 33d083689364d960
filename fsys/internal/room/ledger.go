package room

import (
	"sync"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
)

// maxLedger bounds a ledger's memory, in blocks of bitmap.
const maxLedger = 1024

// A ledger is the blocks that are known to be reserved. It may forget any: they
// are then reserved again, which takes no space.
type ledger struct {
	mu     sync.Mutex
	blocks alloc.Held
}

func (l *ledger) has(run layout.Run) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.blocks.Has(run)
}

func (l *ledger) add(run layout.Run) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.blocks == nil || len(l.blocks) >= maxLedger {
		l.blocks = alloc.Held{}
	}
	l.blocks.Add(run)
}

func (l *ledger) remove(run layout.Run) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.blocks.Remove(run)
}

// drain empties the ledger, and returns what it had.
func (l *ledger) drain() alloc.Held {
	l.mu.Lock()
	defer l.mu.Unlock()
	blocks := l.blocks
	l.blocks = nil
	return blocks
}
