package resize

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
)

// Options say what size a volume is to have. The zero value fills the device.
type Options struct {
	// Size is the new size in bytes, which is rounded down to a whole block.
	Size int64

	// Minimum shrinks the volume as far as it can go, whatever the Size.
	Minimum bool

	// KeepSize leaves the size as it is, whatever the Size.
	KeepSize bool

	// Inodes, unless it is zero, is how many inodes the volume is to have. It cannot be
	// less than the highest number in use. Otherwise they follow the size.
	Inodes uint64

	// Progress, if set, is told of each piece of file data that has moved.
	Progress func(bytes int64)

	// Stages, if set, is told how far each stage has come: "checking", and then in each
	// round "moving" and "rebuilding". The totals are estimates.
	Stages func(check.Progress)
}

// A Result gives a volume's geometry before and after.
type Result struct{ Old, New layout.Geometry }

// A TooSmallError reports a size that the volume's contents do not fit in.
// It wraps ENOSPC.
type TooSmallError struct {
	Minimum int64 // in bytes
}

// Error states the smallest size that would do.
func (e *TooSmallError) Error() string {
	return fmt.Sprintf("the volume needs at least %d bytes", e.Minimum)
}

// Unwrap returns ENOSPC.
func (*TooSmallError) Unwrap() error { return syscall.ENOSPC }

// Resize changes the size of the volume on dev. A device that can be resized is
// given the volume's size too; any other must be large enough already. A
// volume with snapshots can only grow, and they grow with it.
//
// A size that cannot be reached is refused before anything moves. After any
// other error, or if ctx is cancelled, the volume is as a crash would leave it.
func Resize(ctx context.Context, dev disk.Device, opts Options) (Result, error) {
	var result Result
	err := withVolume(ctx, dev, "resizing", opts.Stages, func(v *volume) error { return v.resize(opts, &result) })
	return result, err
}

func (v *volume) resize(opts Options, result *Result) error {
	result.Old = v.sb.Geometry
	defer func() { result.New = v.sb.Geometry }()
	c, err := v.census()
	if err != nil {
		return err
	}
	blocks := uint64(max(opts.Size, 0)) / layout.BlockSize
	switch {
	case opts.Minimum:
		blocks = c.minimum()
	case opts.KeepSize:
		blocks = c.Blocks
	case opts.Size == 0:
		blocks = uint64(v.dev.Info().Size) / layout.BlockSize
	}
	if why := v.immovable(); why != "" && (opts.Minimum || blocks < c.Blocks) {
		return fmt.Errorf("a volume cannot shrink while it %s: %w", why, syscall.ENOTSUP)
	}
	steps, ok := c.plan(blocks)
	if !ok {
		return c.refuse(blocks)
	}
	if opts.Inodes != 0 {
		if steps, err = c.planInodes(steps, opts.Inodes, v.immovable()); err != nil {
			return err
		}
	}

	size := layout.Addr(blocks).Offset()
	if have := v.dev.Info().Size; size > have {
		if err := v.resizeDevice(size); errors.Is(err, errors.ErrUnsupported) {
			return fmt.Errorf("%w: its storage has a fixed size of %d bytes; enlarge that first", syscall.ENOSPC, have)
		} else if err != nil {
			return err
		}
	}
	for _, g := range steps {
		if err := v.vacate(&g, opts.Progress); err != nil {
			return err
		}
		if err := v.switchTo(&g, c.highest); err != nil {
			return err
		}
	}
	if opts.KeepSize && !opts.Minimum {
		return nil
	}
	return v.cutDevice(size)
}

// immovable says why no file's block may move, if none may.
func (v *volume) immovable() string {
	switch {
	case v.switched != nil:
		return "is open"
	case v.sb.HasSnapshots():
		return "has snapshots"
	}
	return ""
}

// cutDevice ends the device with the volume. One of a fixed size may instead end
// with a superblock that an interrupted shrink did not get to retire.
func (v *volume) cutDevice(size int64) error {
	have := v.dev.Info().Size
	if size == have {
		return nil
	}
	if err := v.resizeDevice(size); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	last := layout.Addr(have/layout.BlockSize - 1)
	if old, err := layout.ReadCopy(v.dev, last); err != nil || !old.SameVolume(v.sb) {
		return nil
	}
	if err := v.eraseFormerCopy(last); err != nil {
		return err
	}
	return v.dev.Flush()
}

// refuse says why there is no plan for a size.
func (c *census) refuse(blocks uint64) error {
	if blocks > c.Blocks {
		if _, err := layout.Plan(blocks, 0, 0); err != nil {
			return err
		}
	} else if smallest := c.minimum(); blocks < smallest {
		return &TooSmallError{layout.Addr(smallest).Offset()}
	}
	return fmt.Errorf("%w to rebuild the volume's tables in; choose a larger size, or delete some files", syscall.ENOSPC)
}

func (v *volume) resizeDevice(size int64) error {
	dev, ok := v.dev.(disk.Resizer)
	if !ok {
		return errors.ErrUnsupported
	}
	if err := dev.Resize(size); err != nil {
		return err
	}
	return dev.Flush()
}
