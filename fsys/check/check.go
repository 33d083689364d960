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
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/claim"
	"github.com/inodefs/inodefs/fsys/internal/journal"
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

// Progress says how far one stage of the work has come.
type Progress struct {
	Stage       string // such as "checking"
	Done, Total int64  // in bytes; Total is an estimate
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
	dev, sb, err := findVolume(ctx, dev, opts.Progress)
	if err != nil {
		return nil, err
	}
	if opts.Repair {
		return checkAndRepair(ctx, dev, sb, opts)
	}
	if dev, err = claim.Watch(dev, sb); err != nil {
		return nil, err
	}
	s, _, err := examine(cancellable{dev, ctx}, scope{data: opts.Data, progress: opts.Progress})
	if err != nil {
		return nil, err
	}
	return s.report()
}

// examine replays the journal in memory, and surveys the volume as it then stands.
// It reads the superblock afresh, since a writer may have left only just now.
func examine(dev disk.Device, scope scope) (*survey, *journal.Replay, error) {
	sb, err := layout.ReadSuperblock(dev)
	if err != nil {
		return nil, nil, err
	}
	v := &volume{dev: dev, sb: sb}
	replay, logErr := journal.Recover(patient{dev, v}, sb)
	if logErr != nil && !layout.IsDamage(logErr) {
		return nil, nil, fmt.Errorf("reading the journal: %w", logErr)
	}
	v.dev = replay.Overlay(dev)
	s := newSurvey(v, scope)
	s.dirty, s.journalDamaged = replay.Dirty(), logErr != nil || len(replay.Mended) > 0
	for _, err := range append(replay.Mended, logErr) {
		s.damage(0, err)
	}
	s.checkSuperblocks()
	s.checkClaims()
	return s, replay, s.run()
}
