package resize

import (
	"cmp"
	"context"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
)

// TuneOptions say what is to change of the names that a volume goes by.
type TuneOptions struct {
	Label *string  // unless it is nil
	UUID  [16]byte // unless it is zero

	// Stages, if set, is told how far the check that comes first has come.
	Stages func(check.Progress)
}

// Tune changes the label or the UUID of the volume on dev, and of its snapshots with
// it. It returns the new superblock. A crash leaves both changes made, or neither.
func Tune(ctx context.Context, dev disk.Device, opts TuneOptions) (*layout.Superblock, error) {
	if opts.Label != nil {
		if err := layout.CheckLabel(*opts.Label); err != nil {
			return nil, err
		}
	}
	var next layout.Superblock
	err := withVolume(ctx, dev, "tuning", opts.Stages, func(v *volume) error {
		next = *v.sb
		next.Label, next.UUID = *cmp.Or(opts.Label, &v.sb.Label), cmp.Or(opts.UUID, v.sb.UUID)
		if next == *v.sb {
			return nil
		}
		// No checksum or key depends on the UUID. Block 0 goes first, since a copy with
		// another UUID never takes its place.
		next.Sequence++
		return next.WriteCopies(v.dev, 0, next.Last())
	})
	if err != nil {
		return nil, err
	}
	return &next, nil
}
