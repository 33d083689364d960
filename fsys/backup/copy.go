// Package backup copies a volume as of one instant, and compares two such instants.
// Both come from [fsys.Engine]: see its OpenSnapshot and OpenInstant.
package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/mkfs"
)

// Options are the variants of Copy.
type Options struct {
	// Progress, if set, is told how many bytes have been copied, of about how many.
	Progress func(done, total int64)
}

// Copy makes dst a closed volume with the same files, inode numbers and UUID as that on
// src, and with no snapshots. It copies only the blocks that are in use, and verifies
// all that it copies: a damaged source gives an error that wraps EIO.
//
// dst is given the volume's size if it can be resized, and must otherwise be large
// enough. Whatever it held is lost, unless a writer is using it, which gives EBUSY.
// It holds no volume from the first write until all is durable.
func Copy(ctx context.Context, dst, src disk.Device, opts Options) (err error) {
	e, err := fsys.Open(src, fsys.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, e.Close()) }()
	// Blocks of a feature that this version does not know would be left behind.
	if err := e.Superblock().CheckWritable(); err != nil {
		return err
	}
	instant, err := e.OpenInstant()
	if err != nil {
		return err
	}
	sb, err := layout.ReadSuperblock(instant)
	if err != nil {
		return err
	}
	if err := prepare(dst, layout.Addr(sb.Blocks).Offset()); err != nil {
		return err
	}
	if err := copyBlocks(ctx, dst, instant, sb, opts); err != nil {
		return err
	}
	for _, run := range [...]layout.Run{{Start: sb.Claim.Start, Count: layout.ClaimBlocks}, {Start: sb.Journal.Start, Count: layout.JournalHeads}} {
		blocks := make([]byte, run.Count*layout.BlockSize)
		if _, err := instant.ReadAt(blocks, run.Start.Offset()); err != nil {
			return err
		}
		if _, err := dst.WriteAt(blocks, run.Start.Offset()); err != nil {
			return err
		}
	}
	if err := cmp.Or(sb.KeepLogFloor(dst), dst.Flush()); err != nil {
		return err
	}
	return sb.WriteCopies(dst, 0, sb.Last())
}

// prepare leaves dst with no volume, at least that size, and as little as it can stored.
func prepare(dst disk.Device, size int64) error {
	resize := func() error {
		if r, ok := dst.(disk.Resizer); ok && dst.Info().Size != size {
			return r.Resize(size)
		}
		return nil
	}
	// Growing goes first, so that a device which is too small loses nothing.
	have := dst.Info().Size
	if have < size {
		if err := resize(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		if dst.Info().Size < size {
			return fmt.Errorf("the copy needs %d bytes, and its storage has a fixed size of %d: %w", size, have, syscall.ENOSPC)
		}
	}
	if err := mkfs.Erase(dst); err != nil {
		return err
	}
	if err := resize(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if have > 0 {
		_ = dst.Discard(0, size) // only its space is at stake
	}
	return nil
}

// copyBlocks checks the volume, and writes each block that the check reads. A check of
// the data reads all that the volume needs and nothing else, so the very bytes that
// are verified are copied, and no second walk has to know the format.
func copyBlocks(ctx context.Context, dst, src disk.Device, sb *layout.Superblock, opts Options) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	t := newTee(dst, src, sb, cancel)
	checking := check.Options{Data: true}
	if opts.Progress != nil {
		checking.Progress = func(p check.Progress) { opts.Progress(p.Done, p.Total) }
	}
	report, err := check.Run(ctx, t, checking)
	if err = cmp.Or(t.finish(), err); err != nil {
		return err
	}
	if len(report.Faults) > 0 {
		return fmt.Errorf("the volume is damaged, and cannot be copied whole: %v: %w", report.Faults[0], syscall.EIO)
	}
	return nil
}
