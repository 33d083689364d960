package claim

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// ErrStale reports that a writer has come under a reader with no lock.
var ErrStale = fmt.Errorf("a writer has come since the volume was opened for reading; open it again: %w", syscall.ESTALE)

// Watch opens a volume for reading, and returns the read-only device through
// which to do it. It writes nothing, and so keeps no writer out. It refuses a
// live claim and outwaits a dead one, as Acquire does.
//
// If dev has no lock, each read is followed by a look for a writer, and fails
// with ESTALE from the time that one has come. The device's Close leaves dev open.
func Watch(dev disk.Device, sb *layout.Superblock) (disk.Device, error) {
	w := &watcher{site: newSite(dev, sb)}
	w.dev = dev // a reader has no heartbeat, and nothing urgent
	var err error
	if w.claims, err = w.awaitSilence(); err != nil {
		return nil, err
	}
	if w.lock != "" {
		return w, nil
	}
	if w.traces, err = w.readTraces(); err != nil {
		return nil, err
	}
	// The traces must not be those of a writer who is still at work.
	if err := w.check(); err != nil {
		return nil, err
	}
	return w, nil
}

// A watcher is a device that is read only for as long as nobody writes it.
type watcher struct {
	site
	claims slots  // as they were at the start
	traces []byte // likewise
	stale  atomic.Bool
}

// ReadAt implements disk.Device.
func (w *watcher) ReadAt(p []byte, off int64) (int, error) {
	n, err := w.dev.ReadAt(p, off)
	if err == nil && w.lock == "" {
		if err := w.check(); err != nil {
			return 0, err
		}
	}
	return n, err
}

// check fails if a writer has come. The claims are read first: a writer that
// has left them by then has already left its traces.
func (w *watcher) check() error {
	if w.stale.Load() {
		return ErrStale
	}
	claims, err := w.read()
	if err != nil {
		return err
	}
	traces, err := w.readTraces()
	if err != nil {
		return err
	}
	for i := range claims {
		// A dead claim that has gone was cleared by a writer.
		if !bytes.Equal(claims[i].block, w.claims[i].block) && (w.held(claims[i]) || w.held(w.claims[i])) {
			w.stale.Store(true)
		}
	}
	if !bytes.Equal(traces, w.traces) {
		w.stale.Store(true)
	}
	if w.stale.Load() {
		return ErrStale
	}
	return nil
}

// readTraces reads what every writer changes for good, unlike the claim: the
// journal's heads, which get a new nonce at each writable open.
func (w *watcher) readTraces() ([]byte, error) {
	traces := make([]byte, layout.JournalHeads*layout.BlockSize)
	_, err := w.dev.ReadAt(traces, w.sb.Journal.Start.Offset())
	return traces, err
}

// Info implements disk.Device.
func (w *watcher) Info() disk.Info {
	info := w.dev.Info()
	info.ReadOnly = true
	return info
}

func (*watcher) WriteAt([]byte, int64) (int, error) { return 0, syscall.EROFS }
func (*watcher) Discard(int64, int64) error         { return syscall.EROFS }
func (*watcher) Flush() error                       { return nil }
func (*watcher) Close() error                       { return nil }
