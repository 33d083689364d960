// Package check verifies an inodefs volume, and repairs one.
//
// It reads the format through package layout and not through the engine, so that
// each is a test of the other. A check writes nothing. It sees a volume that was
// not closed as the next writer would, with its journal replayed, and finds no
// fault in that. It takes about 12 bytes of memory for each inode in use, 60 for
// each directory and a bit for each block in use, whatever the volume's size.
//
// A repair keeps three promises. A damaged block costs only what that block held.
// Wrong bytes are never made to look right: what is known to be damaged reads as
// EIO, and what cannot be verified is moved to lost+found. And a repair may be
// stopped at any instant, even by a power cut, and run again.
package check

import (
	"context"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys/check/internal/repair"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/claim"
)

// Options say what Run does. The zero value checks all but the files' data.
type Options struct {
	// Data reads every block of every file, and verifies its checksum.
	Data bool

	// Repair mends the faults that are found. It implies Data.
	Repair bool

	// Progress, if set, is called often while the volume is being read.
	Progress func(Progress)
}

// Run checks the volume on dev, which no writer may have open. Damage is told in
// the Report. An error means that the work could not be done: dev is not a
// volume, is in use, or has failed. Cancelling ctx stops the work, and leaves
// a repair to be run again.
func Run(ctx context.Context, dev disk.Device, opts Options) (*Report, error) {
	report, err := run(ctx, dev, opts)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return report, err
}

func run(ctx context.Context, dev disk.Device, opts Options) (*Report, error) {
	dev, sb, err := survey.FindVolume(ctx, dev, opts.Progress)
	if err != nil {
		return nil, err
	}
	if opts.Repair {
		return repair.Run(ctx, dev, sb, opts.Progress)
	}
	if dev, err = claim.Watch(dev, sb); err != nil {
		return nil, err
	}
	s, _, err := survey.Examine(survey.WithContext(ctx, dev), survey.Scope{Data: opts.Data, Progress: opts.Progress})
	if err != nil {
		return nil, err
	}
	return s.Report()
}
