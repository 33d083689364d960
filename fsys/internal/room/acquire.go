package room

import (
	"bytes"
	"io"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/claim"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// maxRansom is how many runs of free blocks are given up for a claim, at most.
const maxRansom = 64

// Acquire is claim.Acquire, on a host that copies on write and so may have no space
// even for a claim. It then gives back one unused run at a time, and tries again.
//
// Those discards are made under the file's lock but without the claim. Each follows
// at once on a try that found no writer, and on a look at the journal's heads, which
// any writer that had come and gone would have changed.
//
// A remote writer that is only paused changes no head when it wakes, and has data
// in blocks that look unused. So its claim's block is given back first, which ends
// its claim, and nothing else is while a remote writer has one.
func Acquire(dev disk.Device, sb *layout.Superblock, holder string, opts Options) (disk.Device, error) {
	claimed, err := claim.Acquire(dev, sb, holder)
	if !Refused(err) || opts.NoDiscard || dev.Info().Lock == "" {
		return claimed, err
	}
	if remoteClaim(dev, sb) {
		_ = dev.Discard((sb.Claim.Start + layout.ClaimLockless).Offset(), layout.BlockSize) // the next look tells
		if claimed, err = claim.Acquire(dev, sb, holder); !Refused(err) || remoteClaim(dev, sb) {
			return claimed, err
		}
	}
	heads := readHeads(dev, sb)
	for _, run := range unused(dev, sb, opts.Spare) {
		if claimed, err = claim.Acquire(dev, sb, holder); !Refused(err) {
			return claimed, err
		}
		if heads == nil || remoteClaim(dev, sb) || !bytes.Equal(heads, readHeads(dev, sb)) {
			return nil, err
		}
		_ = dev.Discard(run.Start.Offset(), int64(run.Count)*layout.BlockSize) // the next try tells
	}
	return claim.Acquire(dev, sb, holder)
}

// remoteClaim reports whether a writer with no lock may have a claim to go on with.
func remoteClaim(dev io.ReaderAt, sb *layout.Superblock) bool {
	blocks, err := layout.ReadClaims(dev, sb)
	c, damage := layout.DecodeClaim(sb, sb.Claim.Start+layout.ClaimLockless, blocks[layout.ClaimLockless])
	return err != nil || damage == nil && !c.Free()
}

// readHeads returns the journal's heads, or nil.
func readHeads(dev io.ReaderAt, sb *layout.Superblock) []byte {
	heads := make([]byte, layout.JournalHeads*layout.BlockSize)
	if _, err := dev.ReadAt(heads, sb.Journal.Start.Offset()); err != nil {
		return nil
	}
	return heads
}

// unused returns some runs that no state of the volume needs: the lowest free
// blocks, and last the rest of the log, with its floor.
func unused(dev disk.Device, sb *layout.Superblock, spare func(layout.Run) bool) (runs []layout.Run) {
	// Another writer may have resized the volume since sb was read.
	if now, err := layout.ReadSuperblock(dev); err != nil || *now != *sb {
		return nil
	}
	replay, err := journal.Recover(dev, sb)
	// After a kill, the commit that freed a block may be only in the host's cache.
	if err != nil || dev.Flush() != nil {
		return nil
	}
	eachSpare(replay.Overlay(dev), sb, spare, func(run layout.Run) {
		if len(runs) < maxRansom {
			runs = append(runs, run)
		}
	})
	return append(runs, logFrom(sb, max(replay.End, sb.Log().Start)))
}
