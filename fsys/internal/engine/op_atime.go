package engine

import (
	"errors"

	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// WithAtime returns the same volume under another policy for access times. With
// [NoAtime] it reads as O_NOATIME does. It shares all else with e: closing one
// closes both.
func (e *Engine) WithAtime(policy AtimePolicy) volume.Volume { return atimeView{e, policy} }

type atimeView struct {
	*Engine
	policy AtimePolicy
}

func (v atimeView) ReadAt(ino Ino, p []byte, off int64) (int, error) {
	return v.readAt(ino, p, off, v.policy)
}

func (v atimeView) ReadDir(dir Ino, from uint64, yield func(volume.DirEntry) bool) error {
	return v.readDir(dir, from, yield, v.policy)
}

func (v atimeView) Readlink(ino Ino) (string, error) { return v.readlink(ino, v.policy) }

// An atimeState says which policies have a read update an inode's access time.
type atimeState int

const (
	atimeFresh  atimeState = iota // StrictAtime alone
	atimeStale                    // RelAtime too
	atimeFrozen                   // none
)

func (in *inode) atimeState() atimeState {
	const day = 24 * 60 * 60
	switch {
	case in.flags()&volume.FlagNoAtime != 0:
		return atimeFrozen
	case !in.Atime.After(in.Mtime) || !in.Atime.After(in.Ctime) || in.Atime.Sec <= in.tx.now().Sec-day:
		return atimeStale
	}
	return atimeFresh
}

// accessed notes a read of an inode.
func (e *Engine) accessed(ino Ino, state atimeState, policy AtimePolicy) {
	if policy != NoAtime && (state == atimeStale || state == atimeFresh && policy == StrictAtime) && e.writable() == nil {
		e.touch(ino)
	}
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
		return
	}
	err := e.run(body, toChange)
	want, lacks := errors.AsType[*shortfall](err)
	if lacks && e.reserveAtOnce(want) {
		e.touch(ino)
	} else if lacks || errors.Is(err, cache.ErrFull) {
		e.committer.hurry()
	}
}
