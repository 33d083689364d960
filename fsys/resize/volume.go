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
	"github.com/inodefs/inodefs/fsys/internal/claim"
	"github.com/inodefs/inodefs/fsys/internal/engine"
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
}

// withVolume runs work on the volume of dev, once that is known to be sound.
func withVolume(ctx context.Context, dev disk.Device, holder string, work func(*volume) error) (err error) {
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
	report, err := check.Run(ctx, dev, check.Options{})
	if err != nil {
		return err
	}
	if len(report.Faults) > 0 {
		return fmt.Errorf("%w: %v", ErrDamaged, report.Faults[0])
	}

	v := &volume{ctx: ctx, host: dev}
	if v.dev, err = claim.Acquire(dev, sb, holder); err != nil {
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

// withEngine opens the volume for work, and brings it to rest again. Opening also
// tells readers that hold no lock that a writer has come.
func (v *volume) withEngine(work func(*engine.Engine) error) error {
	e, err := engine.OpenClaimed(v.dev, v.host, engine.Options{CommitInterval: -1})
	if err != nil {
		return err
	}
	v.sb = e.Superblock()
	if err := cmp.Or(work(e), e.Close()); err != nil {
		return err
	}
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

// eachFileBitmap calls visit with each block of the block bitmap that has been
// written, with only the bits of the blocks that files have.
func (v *volume) eachFileBitmap(visit func(span layout.Run, bits layout.Bitmap) error) error {
	for index := range v.state.BitmapHigh {
		span, bits := v.sb.BitmapSpan(index), make(layout.Bitmap, layout.BodySize)
		if v.sb.BitmapStored(index, v.state.BitmapHigh) {
			ref, _ := v.sb.BitmapRef(span.Start)
			block, err := v.read(ref)
			if err != nil {
				return err
			}
			bits = layout.Body(block)
			for _, fixed := range v.sb.Fixed() {
				bits.Clear(bitsOf(fixed, span))
			}
		}
		if err := visit(span, bits); err != nil {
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
func eachChecksumGroup(span layout.Run, bits layout.Bitmap, visit func(first layout.Addr, written bool) error) error {
	for bit := 0; bit < int(span.Count); bit += layout.ChecksumsPerBlock {
		if err := visit(span.Start+layout.Addr(bit), bits.Count(bit, layout.ChecksumsPerBlock) > 0); err != nil {
			return err
		}
	}
	return nil
}

// usedIn counts the blocks that files have in some runs.
func (v *volume) usedIn(runs []layout.Run) (used uint64, err error) {
	err = v.eachFileBitmap(func(span layout.Run, bits layout.Bitmap) error {
		for _, r := range runs {
			used += uint64(bits.Count(bitsOf(r, span)))
		}
		return nil
	})
	return used, err
}

func (v *volume) census() (*census, error) {
	c := &census{Geometry: v.sb.Geometry, used: v.sb.DataBlocks() - v.state.FreeBlocks}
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
