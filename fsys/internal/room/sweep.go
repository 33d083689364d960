package room

import (
	"io"
	"os"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
)

// sweepTime bounds a sweep, unless the host is short, so that a slow disk or link
// does not hold up a recovery. Blocks are taken low first, so those of an unfinished
// commit are among the first that it comes to.
const sweepTime = 3 * time.Second

// firstStep is how many blocks of a long run are discarded before the time is
// looked at again. Each later step is twice the one before.
const firstStep = 1 << 18

// A timedReader fails once its time is up.
type timedReader struct {
	io.ReaderAt
	late func() bool
}

func (r timedReader) ReadAt(p []byte, off int64) (int, error) {
	if r.late() {
		return 0, os.ErrDeadlineExceeded
	}
	return r.ReaderAt.ReadAt(p, off)
}

// Sweep gives back the free blocks of a volume whose blocks are all at home. Nothing may
// take a block until it returns.
func (k *Keeper) Sweep() { k.sweep(k.dev) }

// sweep gives back the free blocks of the volume that dev shows. What it leaves
// costs only the host's space.
func (k *Keeper) sweep(dev io.ReaderAt) {
	if !k.discards.Load() {
		return
	}
	began := time.Now()
	late := func() bool { return !k.Short() && time.Since(began) > sweepTime }
	eachSpare(timedReader{dev, late}, k.sb, k.opts.Spare, func(run layout.Run) {
		for step := uint64(firstStep); run.Count > 0 && !late(); step *= 2 {
			part := layout.Run{Start: run.Start, Count: min(step, run.Count)}
			k.discard(part)
			run = layout.Run{Start: part.End(), Count: run.Count - part.Count}
		}
	})
}

// eachSpare calls destroy with each run of free blocks. That is on the bitmap's
// word, so it does nothing unless all of the bitmap is intact, and agrees with the
// count of free blocks and with spare, if that is set.
func eachSpare(dev io.ReaderAt, sb *layout.Superblock, spare func(layout.Run) bool, destroy func(layout.Run)) {
	if bitmap, err := openSound(dev, sb, spare); err == nil {
		_ = bitmap.EachFree(layout.Run{Count: sb.Blocks}, destroy)
	}
}

// CheckBitmap returns an error unless all of the bitmap is intact, and agrees with the
// count of free blocks. The volume's blocks must all be at home.
func CheckBitmap(dev io.ReaderAt, sb *layout.Superblock) error {
	_, err := openSound(dev, sb, nil)
	return err
}

func openSound(dev io.ReaderAt, sb *layout.Superblock, spare func(layout.Run) bool) (*Bitmap, error) {
	bitmap, err := OpenBitmap(dev, sb)
	if err != nil {
		return nil, err
	}
	free, agreed := uint64(0), true
	err = bitmap.EachFree(layout.Run{Count: sb.Blocks}, func(run layout.Run) {
		free, agreed = free+run.Count, agreed && (spare == nil || spare(run))
	})
	if err != nil {
		return nil, err
	}
	head, err := bitmap.snapshots.Head()
	if err == nil && (!agreed || head.Rollback != 0 || free+head.Kept != bitmap.state.FreeBlocks) {
		err = sb.StateRef().Damaged("its count of free blocks is not the bitmap's")
	}
	return bitmap, err
}
