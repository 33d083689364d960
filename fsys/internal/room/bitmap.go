package room

import (
	"cmp"
	"io"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// A Bitmap reads the block bitmap of a volume whose blocks are all at home.
type Bitmap struct {
	dev       io.ReaderAt
	sb        *layout.Superblock
	state     layout.State
	snapshots *snapshot.Tx

	block []byte
	held  layout.Ref // what block has
}

// OpenBitmap returns the bitmap of the volume that dev shows.
func OpenBitmap(dev io.ReaderAt, sb *layout.Superblock) (*Bitmap, error) {
	b := &Bitmap{dev: dev, sb: sb, snapshots: snapshot.AtRest(dev, sb), block: make([]byte, layout.BlockSize)}
	err := b.read(sb.StateRef())
	if err == nil {
		b.state, err = sb.DecodeState(b.block)
	}
	return b, err
}

func (b *Bitmap) read(ref layout.Ref) error {
	if b.held == ref {
		return nil
	}
	b.held = layout.Ref{}
	if _, err := b.dev.ReadAt(b.block, ref.Addr.Offset()); err != nil {
		return err
	}
	if err := layout.Verify(b.block, b.sb.Salt, ref); err != nil {
		return err
	}
	b.held = ref
	return nil
}

// EachFree calls visit with each run of free blocks within a range, in order. No
// fixed or pinned block is among them, whatever the bitmap says.
func (b *Bitmap) EachFree(within layout.Run, visit func(layout.Run)) error {
	var pending layout.Run
	flush := func() {
		for _, run := range Without(pending, b.sb.Fixed()) {
			visit(run)
		}
	}
	add := func(run layout.Run) {
		if run.Start != pending.End() {
			flush()
			pending = layout.Run{Start: run.Start}
		}
		pending.Count += run.Count
	}
	at := within.Start
	for at < within.End() && uint64(at/layout.BitsPerBlock) < b.state.BitmapHigh {
		ref, bit := b.sb.BitmapRef(at)
		span := b.sb.BitmapSpan(ref.Owner)
		at = min(span.End(), within.End())
		if !b.sb.BitmapStored(ref.Owner, b.state.BitmapHigh) {
			continue
		}
		if err := b.read(ref); err != nil {
			return err
		}
		bits, err := b.snapshots.WithPins(ref.Owner, layout.Body(b.block))
		if err != nil {
			return err
		}
		limit := int(at - span.Start)
		for bit = bits.Next(bit, false); bit < limit; {
			end := min(bits.Next(bit, true), limit)
			add(layout.Run{Start: span.Start + layout.Addr(bit), Count: uint64(end - bit)})
			bit = bits.Next(end, false)
		}
	}
	add(layout.Run{Start: at, Count: uint64(within.End() - at)})
	flush()
	return nil
}

// Without returns, in order, the parts of r that none of holes touches.
func Without(r layout.Run, holes []layout.Run) (parts []layout.Run) {
	at := r.Start
	for _, h := range slices.SortedFunc(slices.Values(holes), func(a, b layout.Run) int { return cmp.Compare(a.Start, b.Start) }) {
		if h = h.Intersect(r); h.Count == 0 {
			continue
		}
		if h.Start > at {
			parts = append(parts, layout.Run{Start: at, Count: uint64(h.Start - at)})
		}
		at = max(at, h.End())
	}
	if at < r.End() {
		parts = append(parts, layout.Run{Start: at, Count: uint64(r.End() - at)})
	}
	return parts
}
