package resize

import (
	"context"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// Trim discards every block of the volume on dev that holds nothing: those that
// are free, the log, and the parts of tables that are not in use. It returns
// their size in bytes, whether or not the device had them stored. The error
// wraps errors.ErrUnsupported if the device cannot discard.
func Trim(ctx context.Context, dev disk.Device) (int64, error) {
	var blocks uint64
	err := withVolume(ctx, dev, "trimming", func(v *volume) error {
		free, tables := &discarder{v: v}, &discarder{v: v}
		defer func() { blocks = free.blocks + tables.blocks }()
		if err := v.trim(free, tables); err != nil {
			return err
		}
		return v.dev.Flush()
	})
	return int64(blocks) * layout.BlockSize, err
}

// trim has two discarders because it goes through the checksum table in step
// with the blocks that the table covers.
func (v *volume) trim(free, tables *discarder) error {
	fixed := v.sb.Fixed()
	err := v.eachFileBitmap(func(span layout.Run, bits layout.Bitmap) error {
		for bit := bits.Next(0, false); bit < int(span.Count); {
			end := min(bits.Next(bit, true), int(span.Count))
			free.add(without(layout.Run{Start: span.Start + layout.Addr(bit), Count: uint64(end - bit)}, fixed)...)
			bit = bits.Next(end, false)
		}
		return eachChecksumGroup(span, bits, func(first layout.Addr, written bool) error {
			if ref, _ := v.sb.ChecksumRef(first); !written {
				tables.add(layout.Run{Start: ref.Addr, Count: 1})
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	mapped := v.state.BitmapHigh * layout.BitsPerBlock
	free.add(without(after(layout.Run{Count: v.sb.Blocks}, mapped), fixed)...)

	table, _ := v.sb.InodeRef(v.state.InodeHigh)
	bitmap, _ := v.sb.InodeBitmapRef(v.state.InodeHigh)
	tables.add(
		after(v.sb.Checksums, mapped/layout.ChecksumsPerBlock),
		after(v.sb.BlockBitmap, v.state.BitmapHigh),
		after(v.sb.InodeTable, table.Owner+1),
		after(v.sb.InodeBitmap, bitmap.Owner+1),
		v.sb.Log(),
	)
	if err := free.finish(); err != nil {
		return err
	}
	return tables.finish()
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
		}
	}
	d.pending = layout.Run{}
	return d.err
}
