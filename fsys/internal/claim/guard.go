package claim

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// maxTries bounds how often a change is made again with nothing gained, because
// the lease ran out while it waited in the device.
const maxTries = 5

var (
	errLost       = fmt.Errorf("another writer has taken the volume: %w", syscall.EIO)
	errUnreadable = fmt.Errorf("the writer's claim cannot be read: %w", syscall.EIO)
	errTooSlow    = fmt.Errorf("the device is too slow to keep the writer's claim alive: %w", syscall.EIO)
)

// A guard is a device that is written only under a lease.
type guard struct {
	*tenure
	leased    disk.Device // lets a change leave only under the lease
	unflushed atomic.Bool // a write has returned since the last flush began
	releasing atomic.Bool
	closing   sync.Once
}

// A resizingGuard is the guard of a disk.Resizer.
type resizingGuard struct{ *guard }

func newGuard(t *tenure) disk.Device {
	g := &guard{tenure: t}
	g.leased = disk.Lane{InTime: func() bool {
		leased, failure := t.state()
		return leased && failure == nil && !g.releasing.Load()
	}}.On(t.whole)
	if _, ok := t.whole.(disk.Resizer); ok {
		return resizingGuard{g}
	}
	return g
}

// Info implements disk.Device.
func (g *guard) Info() disk.Info { return g.whole.Info() }

// ReadAt implements disk.Device. It goes on working after a failed write, but
// never returns what a successor may have written.
func (g *guard) ReadAt(p []byte, off int64) (int, error) {
	n, err := g.whole.ReadAt(p, off)
	if leased, _ := g.state(); err == nil && !leased {
		if _, err := g.prove(); err != nil {
			return 0, err
		}
	}
	return n, err
}

// WriteAt implements disk.Device.
func (g *guard) WriteAt(p []byte, off int64) (n int, err error) {
	written := g.traces.expect(g.dev, p, off)
	err = g.change(func() (bool, error) {
		sent, err := g.leased.WriteAt(p[n:], off+int64(n))
		n += sent
		return sent > 0, err
	})
	if err == nil {
		g.unflushed.Store(true)
		written()
	}
	return n, g.fail(err)
}

// Discard implements disk.Device.
func (g *guard) Discard(off, length int64) error {
	return g.change(func() (bool, error) { return false, g.leased.Discard(off, length) })
}

// change calls try under a lease, and again each time that the lease runs out on it.
func (g *guard) change(try func() (gained bool, _ error)) error {
	for tries := 0; tries < maxTries; tries++ {
		if err := g.ensureLease(); err != nil {
			return err
		}
		gained, err := try()
		if !errors.Is(err, disk.ErrLate) {
			return err
		}
		if gained {
			tries = 0
		}
	}
	return g.fail(errTooSlow)
}

// Flush implements disk.Device. It succeeds only if the claim outlasted it: a
// successor that came meanwhile may have recovered the volume without the writes.
func (g *guard) Flush() error {
	if err := g.ensureLease(); err != nil {
		return err
	}
	g.unflushed.Store(false)
	if err := g.whole.Flush(); err != nil {
		return g.fail(err)
	}
	return g.ensureLease()
}

// Resize implements disk.Resizer.
func (g resizingGuard) Resize(size int64) error {
	if err := g.ensureLease(); err != nil {
		return err
	}
	return g.whole.(disk.Resizer).Resize(size)
}

// Close releases the claim. After a failure it leaves it to lapse, and returns
// that failure.
func (g *guard) Close() (err error) {
	g.closing.Do(func() {
		// A remote write may still be on its way, and a successor need not wait.
		if g.lock == "" && g.unflushed.Load() {
			_ = g.Flush() // its failure keeps the claim from being released
		}
		close(g.stop)
		g.beating.Wait()
		err = g.change(g.release)
	})
	return err
}

// release shuts out every other change, and then frees the claim's block.
func (g *guard) release() (bool, error) {
	g.renewing <- struct{}{}
	defer func() { <-g.renewing }()
	g.releasing.Store(true)
	if _, err := g.within(g.terms().renewed, lease).WriteAt(layout.FreeClaim(g.sb, g.mine.addr), g.mine.addr.Offset()); err != nil {
		return false, err
	}
	_ = g.fail(fs.ErrClosed)
	return false, g.publish()
}
