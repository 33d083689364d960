package mkfs

import (
	"context"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// A fitted volume has this much room to work in: a quarter again of what its
// tree takes, and these on top.
const (
	spareBytes  = 8 << 20
	spareInodes = 1024
)

const sizeStep = 1 << 20 // a fitted size is a multiple of this

// A Tree is a source that has been measured, to make a volume from.
type Tree struct {
	Copy   transfer.Options // how it will be copied
	Totals transfer.Totals

	source transfer.Source
}

// Survey measures a source, as it would be copied with the given options.
func Survey(ctx context.Context, src transfer.Source, opts transfer.Options) (*Tree, error) {
	totals, err := transfer.Measure(ctx, src, opts)
	if err != nil {
		return nil, err
	}
	return &Tree{Copy: opts, Totals: totals, source: src}, nil
}

// Size returns a size of device that holds the tree, with room to work in.
func (t *Tree) Size(opts Options) (int64, error) {
	want := t.Totals.MaxSpace + t.Totals.MaxSpace/4 + spareBytes
	for size := want; ; {
		size = disk.RoundUp(size, sizeStep)
		inodes := t.inodes(size, opts)
		g, err := layout.Plan(uint64(size/layout.BlockSize), inodes, opts.JournalBlocks)
		switch {
		case err == nil && capacity(g) >= want:
			return size, nil
		case err == nil:
			size += want - capacity(g)
		case size/layout.BlockSize > layout.MaxBlocks || size <= 0:
			return 0, err
		default: // the inodes alone do not fit yet
			size += size / 8
		}
	}
}

// Options returns opts, changed so that Format fills a device of the given size
// with the tree. The source's top directory gives the root its attributes.
//
// Under t.Copy.Epoch the bytes that Format writes depend only on the tree, the
// size and the options. The error is ENOSPC if the tree surely does not fit.
func (t *Tree) Options(ctx context.Context, size int64, opts Options) (Options, error) {
	blocks, files := uint64(size/layout.BlockSize), uint64(t.Totals.Files)
	if opts.Inodes != 0 && opts.Inodes < files {
		return opts, fmt.Errorf("%w: the tree has %d files, and %d inodes were asked for", layout.ErrGeometry, files, opts.Inodes)
	}
	if _, err := layout.Plan(blocks, opts.Inodes, opts.JournalBlocks); err != nil {
		return opts, err
	}
	fits := false
	for _, inodes := range []uint64{t.inodes(size, opts), max(opts.Inodes, files)} {
		g, err := layout.Plan(blocks, inodes, opts.JournalBlocks)
		if fits = err == nil && g.Inodes >= files && capacity(g) >= t.Totals.MinSpace; fits {
			opts.Inodes = inodes
			break
		}
	}
	if !fits {
		return opts, fmt.Errorf("the tree does not fit: %w", syscall.ENOSPC)
	}
	if epoch := t.Copy.Epoch; !epoch.IsZero() {
		opts.Time, opts.UID, opts.GID = epoch, 0, 0
		opts.Seed = fmt.Appendf(nil, "%x %x %d", opts.Seed, t.Totals.Digest, epoch.Unix())
	}
	if owner := t.Copy.Owner; owner != nil {
		opts.UID, opts.GID = owner.UID, owner.GID
	}
	opts.Fill = func(vol fsys.Volume) error {
		return transfer.Copy(ctx, transfer.ToFS(fsys.NewFS(vol), "/"), t.source, t.Copy)
	}
	return opts, nil
}

// inodes returns the count that was asked for, or else the default, raised if
// the tree's files are many and small.
func (t *Tree) inodes(size int64, opts Options) uint64 {
	if opts.Inodes != 0 {
		return opts.Inodes
	}
	usual, _ := layout.Plan(uint64(size/layout.BlockSize), 0, 0) // a size with no plan fails later
	files := uint64(t.Totals.Files)
	return max(usual.Inodes, files+files/4+min(spareInodes, usual.Inodes/2))
}

// capacity returns the bytes that new files may take.
func capacity(g layout.Geometry) int64 {
	return int64(g.DataBlocks()-g.Reserve()) * layout.BlockSize
}
