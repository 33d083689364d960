package claim

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// maxRenewals bounds the beats that one write waits for. More than one is
// needed only if the device takes longer over a beat than its lease lasts.
const maxRenewals = 5

var (
	errLost    = fmt.Errorf("another writer has taken the volume: %w", syscall.EIO)
	errTooSlow = fmt.Errorf("the device is too slow to keep the writer's claim alive: %w", syscall.EIO)
)

// A guard is a device that is written only under a lease.
type guard struct {
	site
	mine slot

	stop    chan struct{}
	beating sync.WaitGroup
	closing sync.Once

	// renewing is full for a whole beat, and guards beats. It is a channel so
	// that a test's fake clock can run while a write waits for it.
	renewing chan struct{}
	beats    uint64

	mu      sync.Mutex // guards the rest
	renewed time.Time  // when the last good beat began
	failure error      // why nothing more may be written
}

// A resizingGuard is the guard of a disk.Resizer.
type resizingGuard struct{ *guard }

func newGuard(s site, mine slot) (disk.Device, error) {
	g := &guard{site: s, mine: mine, stop: make(chan struct{}), renewing: make(chan struct{}, 1)}
	if s.lock != memoryLock {
		if err := g.ensureLease(); err != nil {
			return nil, err
		}
		g.beating.Go(g.heartbeat)
	}
	if _, ok := s.dev.(disk.Resizer); ok {
		return resizingGuard{g}, nil
	}
	return g, nil
}

// Info implements disk.Device.
func (g *guard) Info() disk.Info { return g.dev.Info() }

// ReadAt implements disk.Device. It goes on working after a failed write, but
// never returns what a successor may have written.
func (g *guard) ReadAt(p []byte, off int64) (int, error) {
	n, err := g.dev.ReadAt(p, off)
	if leased, _ := g.state(); err == nil && !leased {
		if err := g.verify(); err != nil {
			return 0, err
		}
	}
	return n, err
}

// WriteAt implements disk.Device.
func (g *guard) WriteAt(p []byte, off int64) (int, error) {
	if err := g.ensureLease(); err != nil {
		return 0, err
	}
	n, err := g.dev.WriteAt(p, off)
	return n, g.fail(err)
}

// Flush implements disk.Device. It succeeds only if the claim outlasted it: a
// successor that came meanwhile may have recovered the volume without the writes.
func (g *guard) Flush() error {
	if err := g.ensureLease(); err != nil {
		return err
	}
	if err := g.dev.Flush(); err != nil {
		return g.fail(err)
	}
	return g.ensureLease()
}

// Discard implements disk.Device.
func (g *guard) Discard(off, length int64) error {
	if err := g.ensureLease(); err != nil {
		return err
	}
	return g.dev.Discard(off, length)
}

// Resize implements disk.Resizer.
func (g resizingGuard) Resize(size int64) error {
	if err := g.ensureLease(); err != nil {
		return err
	}
	return g.dev.(disk.Resizer).Resize(size)
}

// Close releases the claim. After a failure it leaves it to lapse, and returns
// that failure.
func (g *guard) Close() (err error) {
	g.closing.Do(func() {
		close(g.stop)
		g.beating.Wait()
		if err = g.ensureLease(); err == nil {
			_ = g.fail(fs.ErrClosed)
			err = g.free(g.mine.addr)
		}
	})
	return err
}

func (g *guard) heartbeat() {
	ticker := time.NewTicker(beatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-g.stop:
			return
		case <-ticker.C:
			g.renewing <- struct{}{}
			_ = g.renew() // the next write finds the failure, or the lease run out
			<-g.renewing
		}
	}
}

// ensureLease returns nil if the volume may be written now. A lease that has
// run out, as when the machine has slept, is renewed if nobody has come since.
func (g *guard) ensureLease() error {
	if leased, err := g.state(); leased || err != nil {
		return err
	}
	g.renewing <- struct{}{}
	defer func() { <-g.renewing }()
	for tries := 0; ; tries++ {
		if leased, err := g.state(); leased || err != nil {
			return err
		}
		if tries == maxRenewals {
			return g.fail(errTooSlow)
		}
		if err := g.renew(); err != nil {
			return g.fail(err)
		}
	}
}

// renew makes one beat. The caller holds renewing.
func (g *guard) renew() error {
	leased, err := g.state()
	if err == nil && !leased {
		err = g.verify() // a stray beat would make a successor's block look alive
	}
	if err != nil {
		return err
	}
	began := time.Now()
	g.beats++
	if _, err := g.dev.WriteAt(layout.EncodeBeat(g.beats, began), g.mine.addr.Offset()+layout.ClaimBeatOffset); err != nil {
		return g.fail(err)
	}
	if err := g.verify(); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.renewed = began
	return nil
}

// verify checks that the record is still ours. It reads the beat too, so that a
// device that writes behind must have completed the one just written.
func (g *guard) verify() error {
	now := slot{block: make([]byte, layout.ClaimBeatOffset+disk.SectorSize)}
	if _, err := g.dev.ReadAt(now.block, g.mine.addr.Offset()); err != nil {
		return err
	}
	if bytes.Equal(now.record(), g.mine.record()) {
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.renewed = time.Time{}
	if !errors.Is(g.failure, fs.ErrClosed) {
		g.failure = errLost
	}
	return g.failure
}

// state reports whether the lease is running, and what has stopped writes.
func (g *guard) state() (leased bool, failure error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.lock == memoryLock || elapsed(g.renewed) < lease, g.failure
}

// fail stops all writing unless err is nil, and returns err.
func (g *guard) fail(err error) error {
	if err != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.failure == nil {
			g.failure = err
		}
	}
	return err
}
