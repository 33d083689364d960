package engine

import (
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// A view is an open device that shows the volume as of one commit: a snapshot, or an
// instant, which is a snapshot that exists only in memory.
//
// An instant keeps its copies itself. The blocks that it uses are parked when they are
// freed, in place of being released. It changes no byte of the volume, and is ended if
// the writer needs those blocks.
type view struct {
	*snapshot.Device
	e       *Engine
	past    *snapshot.Past
	instant bool
	ended   atomic.Pointer[error]
}

// maxInstantCopies bounds an instant's memory, at 256 MiB.
const maxInstantCopies = 1 << 16

var (
	errInstantFull  = fmt.Errorf("the writer needed the space that this view of the volume held: %w", syscall.ESTALE)
	errInstantLarge = fmt.Errorf("too much has changed since this view of the volume was opened; read a snapshot instead: %w", syscall.ESTALE)
)

// addView starts a view. The caller holds the cache's lock.
func (e *Engine) addView(homes io.ReaderAt, commit uint64, name string, instant bool) *view {
	v := &view{e: e, instant: instant, past: snapshot.NewPast(homes, e.sb, commit, e.readCopy)}
	v.Device = v.past.Device(name)
	e.views = append(e.views, v)
	return v
}

func (e *Engine) readCopy(c layout.Copy, body []byte) error {
	return e.view(func(tx *tx) error {
		stored, err := tx.alloc.Snapshots.Body(c)
		copy(body, stored)
		return err
	})
}

// ReadAt implements disk.Device. A view that ends during a read may have lost its
// blocks, so the look comes last.
func (v *view) ReadAt(p []byte, off int64) (int, error) {
	n, err := v.Device.ReadAt(p, off)
	if cause := v.ended.Load(); cause != nil {
		return 0, *cause
	}
	if v.e.closed.Load() {
		return 0, errClosed
	}
	return n, err
}

// Close implements disk.Device.
func (v *view) Close() error {
	v.e.commitMu.Lock()
	defer v.e.commitMu.Unlock()
	v.e.endViews(func(other *view) bool { return other == v }, errClosed)
	return nil
}

// endViews ends some views, and releases what only they held. The caller holds commitMu.
func (e *Engine) endViews(which func(*view) bool, cause error) {
	e.cache.Locked(func() {
		for _, v := range e.views {
			if which(v) {
				v.ended.CompareAndSwap(nil, &cause)
			}
		}
		e.views = slices.DeleteFunc(e.views, func(v *view) bool { return v.ended.Load() != nil })
		e.space.Unpark()
	})
	if e.log != nil && e.dev.failed() == nil {
		e.release()
	}
}

// endInstants gives the writer the blocks that instants hold.
func (e *Engine) endInstants() {
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	e.endViews(isInstant, errInstantFull)
}

func isInstant(v *view) bool { return v.instant }

// viewed returns the blocks that instants use, among those of one block of the bitmap
// that has changed under them. The caller holds the cache's lock.
func (e *Engine) viewed(index uint64) (used []layout.Bitmap) {
	for _, v := range e.views {
		if bits := v.past.Used(index); bits != nil && v.ended.Load() == nil {
			used = append(used, bits)
		}
	}
	return used
}

// informViews gives the views the blocks that a step has been the first to change.
func (tx *tx) informViews() {
	for _, v := range tx.e.views {
		if !v.instant {
			for _, c := range tx.copies {
				if c.Serves(v.past.Commit()) {
					v.past.Add(c, nil)
				}
			}
			continue
		}
		for old := range tx.blocks.Originals() {
			h := layout.ReadHeader(old)
			c := layout.Copy{From: h.Commit, Until: tx.blocks.Commit(), Of: h.Placeless()}
			if h.Kind.OfSnapshots() || !c.Serves(v.past.Commit()) || v.ended.Load() != nil {
				continue
			}
			body := slices.Clone(layout.Body(old))
			tx.sb.Detach(c.Of, body)
			if v.past.Add(c, body); v.past.Len() > maxInstantCopies {
				v.ended.Store(&errInstantLarge)
			}
		}
	}
}
