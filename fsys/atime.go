package fsys

import (
	"errors"

	"github.com/inodefs/inodefs/fsys/internal/cache"
)

// atimeDue reports whether a read of the inode should update its access time.
func (in *inode) atimeDue() bool {
	const day = 24 * 60 * 60
	switch e := in.tx.e; {
	case e.opts.Atime == NoAtime || e.writable() != nil:
		return false
	case e.opts.Atime == StrictAtime:
		return true
	}
	return !in.Atime.After(in.Mtime) || !in.Atime.After(in.Ctime) || in.Atime.Sec <= in.tx.now().Sec-day
}

// touch updates an access time. The read succeeds whether or not it can, and does
// not wait for a commit that is being made in the background.
func (e *Engine) touch(ino Ino) {
	body := func(tx *tx) error {
		in, err := tx.inode(ino)
		if err == nil {
			in.Atime, in.dirty = tx.now(), true
		}
		return err
	}
	if e.committer == nil {
		_ = e.update(body)
	} else if errors.Is(e.run(body, toChange), cache.ErrFull) {
		e.committer.hurry()
	}
}
