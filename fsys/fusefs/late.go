//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// A late page is one that the kernel writes back from a mapping or the writeback
// cache. The call that changed it has returned long since, so the page must undo
// nothing that was done in between, and if it fails there may be nobody to tell.

// lateWrites is the record of a mount's late pages.
type lateWrites struct {
	count atomic.Uint64
	stamp atomic.Bool // the kernel will not send the times that it has kept

	appending sync.Mutex // held by writeLateProtected

	mu     sync.Mutex
	losses map[fsys.Ino]loss // those of which no program is known to have been told
}

// A loss is the late pages of one file that could not be stored.
type loss struct {
	bytes int64
	cause error // the first
}

func (t *tree) writeLate(ino fsys.Ino, data []byte, off int64) error {
	t.late.count.Add(1)
	// With the writeback cache the kernel has stamped the file already.
	flags := when(t.writeback && !t.late.stamp.Load() && !t.inodes.get(ino).stamps, fsys.WriteKeepTimes)
	count, err := t.write(ino, data, off, flags|fsys.WriteKeepCapabilities)
	if errors.Is(err, syscall.EINVAL) { // a volume that does not know the flag
		count, err = t.write(ino, data, off, flags)
	}
	if errors.Is(err, syscall.EPERM) {
		count, err = t.writeLateProtected(ino, data, off)
	}
	t.doubtBlockCount(ino)
	if err == nil {
		return nil
	}
	lost := span{off + int64(count), off + int64(len(data))}
	if t.late.lose(ino, lost.size(), err) {
		t.kernel.report(fmt.Errorf("what was written to inode %d at offset %d could not be stored: %w", ino, lost.from, err))
	}
	// The kernel would go on showing the pages. It lets go of them after the reply.
	t.loop.workers.Go(func() { t.kernel.dropPages(ino, lost) })
	return err
}

// lose records a failure, and reports whether it is the file's first.
func (w *lateWrites) lose(ino fsys.Ino, bytes int64, cause error) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	l, seen := w.losses[ino]
	if !seen {
		l.cause = cause
	}
	l.bytes += bytes
	w.losses[ino] = l
	return !seen
}

func (w *lateWrites) forget(ino fsys.Ino) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.losses, ino)
}

// flushAll has the kernel write every dirty page, and leaves it unable to make
// another. syncfs, if it is not nil, calls syncfs(2) on the mount. The error says
// what could not be stored.
func (t *tree) flushAll(syncfs func()) error {
	if !t.kernel.dropAttrs(fsys.RootIno) {
		return t.lossReport() // the kernel has let go of the filesystem, and wrote its pages then
	}
	// A page that is dropped must be read to be changed, and a write to the cache
	// needs the attributes. From here on both fail.
	t.loop.windDown()
	inodes := t.inodes.all()
	written := slices.DeleteFunc(slices.Clone(inodes), func(ino fsys.Ino) bool { return t.inodes.get(ino).writers == 0 })
	for _, ino := range written {
		t.kernel.dropAttrs(ino)
	}
	for _, ino := range written {
		t.kernel.awaitUnlocked(ino) // for the writes that had begun
	}
	// This sends the times, and the pages in large requests, but does not wait for those.
	if t.late.stamp.Store(syncfs == nil); syncfs != nil {
		syncfs()
	}
	// A read that was under way may bring a page in behind a pass.
	for quiet := false; !quiet; {
		before := t.late.count.Load()
		for _, ino := range inodes {
			t.kernel.dropPages(ino, wholeFile)
		}
		quiet = t.late.count.Load() == before
	}
	return t.lossReport()
}

func (t *tree) lossReport() error {
	t.late.mu.Lock()
	losses := maps.Clone(t.late.losses)
	t.late.mu.Unlock()
	var errs []error
	for _, ino := range slices.Sorted(maps.Keys(losses)) {
		l := losses[ino]
		errs = append(errs, fmt.Errorf("%d bytes written to %s were lost: %w", l.bytes, t.nameOf(ino), l.cause))
	}
	return errors.Join(errs...)
}
