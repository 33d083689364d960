package resize

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/engine"
	"github.com/inodefs/inodefs/fsys/internal/room"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// ErrDamaged reports that a volume must be repaired first.
var ErrDamaged = errors.New("the volume is damaged")

// A volume is claimed and at rest: its log is empty and every block is home.
type volume struct {
	ctx   context.Context
	dev   disk.Device // the claim's
	host  disk.Device // below the claim
	sb    *layout.Superblock
	state layout.State
	meter meter

	switched func(layout.Geometry) // set if the volume is open, to tell its engine
}

// withVolume runs work on the volume of dev, once that is known to be sound.
func withVolume(ctx context.Context, dev disk.Device, holder string, stages func(check.Progress), work func(*volume) error) (err error) {
	if dev.Info().ReadOnly {
		return syscall.EROFS
	}
	// What an unknown feature has changed might look like damage.
	sb, err := layout.ReadSuperblock(dev)
	if err == nil {
		err = sb.CheckWritable()
	}
	if err != nil {
		return err
	}
	if err := requireSound(ctx, dev, stages); err != nil {
		return err
	}

	v := &volume{ctx: ctx, host: dev, meter: meter{tell: stages}}
	if v.dev, err = room.Acquire(dev, sb, holder, room.Options{}); err != nil {
		return err
	}
	defer func() {
		if closeErr := v.dev.Close(); err == nil {
			err = closeErr
		}
	}()
	// Opening finishes what a crash left: deletions, and a switch of superblocks.
	if err := v.withEngine(func(*engine.Engine) error { return nil }); err != nil {
		return err
	}
	return work(v)
}

func requireSound(ctx context.Context, dev disk.Device, stages func(check.Progress)) error {
	report, err := check.Run(ctx, dev, check.Options{Progress: stages})
	if err == nil && len(report.Faults) > 0 {
		err = fmt.Errorf("%w: %v", ErrDamaged, report.Faults[0])
	}
	return err
}

// withEngine opens the volume for work, and brings it to rest again. Opening also
// tells readers that hold no lock that a writer has come.
func (v *volume) withEngine(work func(*engine.Engine) error) error {
	e, err := engine.OpenClaimed(v.dev, v.host, engine.Options{CommitInterval: -1})
	if err != nil {
		return err
	}
	if err := cmp.Or(work(e), e.Close()); err != nil {
		return err
	}
	v.sb = e.Superblock()
	return v.readState()
}

func (v *volume) readState() error {
	block, err := v.read(v.sb.StateRef())
	if err == nil {
		v.state, err = v.sb.DecodeState(block)
	}
	return err
}

// read returns a verified block of metadata, unless the work has been cancelled.
func (v *volume) read(ref layout.Ref) ([]byte, error) {
	if v.ctx.Err() != nil {
		return nil, context.Cause(v.ctx)
	}
	block := make([]byte, layout.BlockSize)
	if _, err := v.dev.ReadAt(block, ref.Addr.Offset()); err != nil {
		return nil, err
	}
	return block, layout.Verify(block, v.sb.Salt, ref)
}

// write seals a block as ref and writes it there.
func (v *volume) write(ref layout.Ref, block []byte, commit uint64) error {
	ref.Put(block)
	layout.Seal(block, v.sb.Salt, commit)
	_, err := v.dev.WriteAt(block, ref.Addr.Offset())
	v.meter.advance(layout.BlockSize)
	return err
}

// discard gives runs back to the device.
func (v *volume) discard(runs ...layout.Run) (err error) {
	for _, r := range runs {
		if r.Count > 0 && err == nil {
			err = v.dev.Discard(r.Start.Offset(), int64(r.Count)*layout.BlockSize)
		}
	}
	if errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("its storage cannot take blocks back: %w", errors.ErrUnsupported)
	}
	return err
}

// A fileBitmap is one block of the block bitmap, without the fixed blocks.
type fileBitmap struct {
	span   layout.Run
	used   layout.Bitmap // by files
	needed layout.Bitmap // by files or snapshots
	commit uint64        // that last changed it
}

// eachFileBitmap calls visit with each block of the block bitmap that has been written.
func (v *volume) eachFileBitmap(visit func(fileBitmap) error) error {
	snapshots := snapshot.AtRest(v.dev, v.sb)
	for index := range v.state.BitmapHigh {
		b := fileBitmap{span: v.sb.BitmapSpan(index), used: make(layout.Bitmap, layout.BodySize)}
		if v.sb.BitmapStored(index, v.state.BitmapHigh) {
			ref, _ := v.sb.BitmapRef(b.span.Start)
			block, err := v.read(ref)
			if err != nil {
				return err
			}
			b.used, b.commit = layout.Body(block), layout.ReadHeader(block).Commit
			v.sb.Detach(ref, b.used)
		}
		var err error
		if b.needed, err = snapshots.WithPins(index, b.used); err != nil {
			return err
		}
		if err := visit(b); err != nil {
			return err
		}
	}
	return nil
}

// bitsOf returns the first bit and the count of bits that stand for r in the
// bitmap of span.
func bitsOf(r, span layout.Run) (first, count int) {
	r = r.Intersect(span)
	return int(r.Start - span.Start), int(r.Count)
}

// eachChecksumGroup calls visit for each block of the checksum table within the
// span of one block of the bitmap, with the first block that it covers and
// whether it has been written.
func (b fileBitmap) eachChecksumGroup(visit func(first layout.Addr, written bool) error) error {
	for bit := 0; bit < int(b.span.Count); bit += layout.ChecksumsPerBlock {
		if err := visit(b.span.Start+layout.Addr(bit), b.needed.Count(bit, layout.ChecksumsPerBlock) > 0); err != nil {
			return err
		}
	}
	return nil
}

// usedIn counts the blocks that files and snapshots have in some runs.
func (v *volume) usedIn(runs []layout.Run) (used uint64, err error) {
	err = v.eachFileBitmap(func(b fileBitmap) error {
		for _, r := range runs {
			used += uint64(b.needed.Count(bitsOf(r, b.span)))
		}
		return nil
	})
	return used, err
}

func (v *volume) census() (*census, error) {
	c := &census{Geometry: v.sb.Geometry, used: v.sb.DataBlocks() - v.state.FreeBlocks}
	if v.immovable() != "" {
		var end layout.Addr
		err := v.eachFileBitmap(func(b fileBitmap) error {
			for run := range b.needed.Runs(b.span.Start) {
				end = run.End()
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		c.occupied = room.Without(layout.Run{Count: uint64(end)}, v.sb.Fixed())
	}
	for c.highest = v.state.InodeHigh; c.highest > 0; {
		ref, bit := v.sb.InodeBitmapRef(c.highest)
		block, err := v.read(ref)
		if err != nil {
			return nil, err
		}
		for ; bit >= 0; bit, c.highest = bit-1, c.highest-1 {
			if layout.Bitmap(layout.Body(block)).Has(bit) {
				return c, nil
			}
		}
	}
	return nil, v.sb.StateRef().Damaged("no inode is in use")
}
