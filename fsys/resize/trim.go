package resize

import (
	"context"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// Trim discards every block of the volume on dev that holds nothing: those that
// are free, the log but for its floor, and the unused parts of tables. It returns
// their size in bytes, whether or not the device had them stored. The error
// wraps errors.ErrUnsupported if the device cannot discard.
func Trim(ctx context.Context, dev disk.Device) (int64, error) {
	return TrimWith(ctx, dev, TrimOptions{})
}

// TrimOptions are the variants of TrimWith.
type TrimOptions struct {
	// Stages, if set, is told how far each stage has come: "checking", then "trimming".
	Stages func(check.Progress)
}

// TrimWith is Trim with options.
func TrimWith(ctx context.Context, dev disk.Device, opts TrimOptions) (int64, error) {
	var blocks uint64
	err := withVolume(ctx, dev, "trimming", opts.Stages, func(v *volume) error {
		v.meter.begin("trimming", v.sb.Blocks-(v.sb.DataBlocks()-v.state.FreeBlocks))
		d := &discarder{v: v}
		defer func() { blocks = d.blocks }()
		if err := v.trim(d); err != nil {
			return err
		}
		return v.dev.Flush()
	})
	return int64(blocks) * layout.BlockSize, err
}

func (v *volume) trim(d *discarder) error {
	bitmap, err := room.OpenBitmap(v.dev, v.sb)
	if err != nil {
		return err
	}
	if err := bitmap.EachFree(layout.Run{Count: v.sb.Blocks}, func(free layout.Run) { d.add(free) }); err != nil {
		return err
	}
	err = v.eachFileBitmap(func(b fileBitmap) error {
		return b.eachChecksumGroup(func(first layout.Addr, written bool) error {
			if ref, _ := v.sb.ChecksumRef(first); !written {
				d.add(layout.Run{Start: ref.Addr, Count: 1})
			}
			return nil
		})
	})
	if err != nil {
		return err
	}

	mapped := v.state.BitmapHigh * layout.BitsPerBlock
	table, _ := v.sb.InodeRef(v.state.InodeHigh)
	inUse, _ := v.sb.InodeBitmapRef(v.state.InodeHigh)
	d.add(
		after(v.sb.Checksums, mapped/layout.ChecksumsPerBlock),
		after(v.sb.BlockBitmap, v.state.BitmapHigh),
		after(v.sb.InodeTable, table.Owner+1),
		after(v.sb.InodeBitmap, inUse.Owner+1),
		after(v.sb.Log(), v.sb.LogFloor().Count),
	)
	return d.finish()
}

// after returns r without its first n blocks.
func after(r layout.Run, n uint64) layout.Run {
	n = min(n, r.Count)
	return layout.Run{Start: r.Start + layout.Addr(n), Count: r.Count - n}
}

// A discarder joins runs that follow each other, and stops at its first error.
type discarder struct {
	v       *volume
	pending layout.Run
	blocks  uint64 // discarded so far
	err     error
}

func (d *discarder) add(runs ...layout.Run) {
	for _, r := range runs {
		if d.err == nil {
			d.err = context.Cause(d.v.ctx)
		}
		if r.Start == d.pending.End() {
			d.pending.Count += r.Count
		} else if d.finish() == nil {
			d.pending = r
		}
	}
}

func (d *discarder) finish() error {
	if d.err == nil {
		if d.err = d.v.discard(d.pending); d.err == nil {
			d.blocks += d.pending.Count
			d.v.meter.advance(int64(d.pending.Count) * layout.BlockSize)
		}
	}
	d.pending = layout.Run{}
	return d.err
}
