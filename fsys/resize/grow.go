package resize

import (
	"context"
	"errors"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/engine"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// Grow is Resize for a volume that is open. It first checks the volume while its
// callers go on. They then wait while the tables are rebuilt, and none fails. On a volume
// too full to keep an instant beside their writes, they wait for the check too.
//
// No file's block moves, so a size that adds too few blocks for the new tables may be
// refused. The error wraps ENOTSUP for a smaller size, and EBUSY while an instant is open.
func Grow(ctx context.Context, e *fsys.Engine, opts Options) (result Result, _ error) {
	instant, err := e.OpenInstant()
	if err != nil {
		return result, err
	}
	err = errors.Join(requireSound(ctx, instant, opts.Stages), instant.Close())
	unchecked := errors.Is(err, syscall.ESTALE)
	if err != nil && !unchecked {
		return result, err
	}
	err = engine.AtRest(e, func(rest engine.Rest) error {
		v := &volume{ctx: ctx, dev: &reserving{Resizer: rest.Device, host: rest.Host}, sb: &rest.Superblock, switched: rest.Switched}
		v.meter.tell = opts.Stages
		if unchecked {
			if err := v.requireSoundAtRest(); err != nil {
				return err
			}
		}
		if err := v.readState(); err != nil {
			return err
		}
		return v.resize(opts, &result)
	})
	return result, err
}

// requireSoundAtRest is requireSound for a volume whose claim is still held.
func (v *volume) requireSoundAtRest() error {
	head, err := v.journalHead()
	if err != nil {
		return err
	}
	// Nothing changes, so the past of the last commit needs no copies.
	return requireSound(v.ctx, snapshot.NewPast(v.dev, v.sb, head.Commit, nil).Device(v.dev.Info().Name), v.meter.tell)
}

// A reserving device asks its host for space before each write. A write that failed
// would be the open volume's last, and a refusal here is not.
type reserving struct {
	disk.Resizer
	host disk.Device

	from, to int64 // what it reserved last
}

func (d *reserving) WriteAt(p []byte, off int64) (int, error) {
	const ahead = 16 * layout.BlockSize
	// The first superblock has its space, and must follow the copy whatever the host says.
	if end := off + int64(len(p)); off > 0 && (off < d.from || end > d.to) {
		end = min(max(end, off+ahead), d.Info().Size)
		if err := disk.Reserve(d.host, off, end-off); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return 0, err
		}
		d.from, d.to = off, end
	}
	return d.Resizer.WriteAt(p, off)
}

func (d *reserving) Discard(off, length int64) error {
	d.from, d.to = 0, 0
	return d.Resizer.Discard(off, length)
}
