package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// Trim discards the free blocks within a range of the volume's bytes, as FITRIM does,
// even if the volume was opened with NoDiscard. It leaves runs shorter than least, and
// returns the bytes discarded, whether or not the device had them stored. Changes wait
// while it checks the bitmap, and then for one short step at a time.
//
// The error is EINVAL for a range that is shorter than a block or begins past the
// end, and wraps errors.ErrUnsupported if the device cannot discard.
func (e *Engine) Trim(off, length, least int64) (discarded int64, _ error) {
	size := int64(e.Superblock().Blocks) * blockSize
	if off < 0 || off >= size || length < blockSize || least < 0 {
		return 0, syscall.EINVAL
	}
	// Data is destroyed on the bitmap's word, which a lost write can leave out of date.
	err := e.whileStill(func() error {
		if err := e.settle(); err != nil {
			return err
		}
		return e.reported(room.CheckBitmap(e.dev, e.sb))
	})
	at, end := layout.Addr(blocksFor(off)), layout.Addr(blockOf(off+min(length, size-off)))
	for err == nil && at < end {
		err = e.whileStill(func() error {
			var free []layout.Run
			var next layout.Addr
			err := e.view(func(tx *tx) (err error) {
				free, next, err = tx.alloc.Takeable(layout.Run{Start: at, Count: uint64(end - at)})
				return err
			})
			if err != nil {
				return err
			}
			blocks, err := e.room.Trim(free, blocksFor(least))
			at, discarded = next, discarded+int64(blocks)*blockSize
			return err
		})
	}
	return discarded, err
}

// whileStill runs work with commitMu held, while changes wait and reading goes on.
func (e *Engine) whileStill(work func() error) (err error) {
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	e.cache.Locked(func() {
		err = e.admit(toChange)
		e.resting = err == nil
	})
	if err != nil {
		return err
	}
	defer e.cache.Locked(func() { e.resting = false })
	return work()
}
