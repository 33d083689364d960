package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
)

func init() { register(newCheck) }

// The statuses of fsck(8).
const (
	fsckRepaired = 1
	fsckDamaged  = 4
	fsckFailed   = 8
	fsckMisuse   = 16
	fsckStopped  = 32
)

func newCheck() *cobra.Command {
	var img image.Flags
	var opts check.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "check IMAGE",
		Aliases: []string{"fsck"},
		Short:   "Verify an image, or repair it",
		Long: `Verify an image's structure, and with --data every byte of its files.
Only --repair changes the image. A crash leaves nothing to check or repair.

The status is 0 if the image is clean, 1 if it was repaired, 4 if damage is left,
8 if the check could not run, 16 for misuse, and 32 if it was interrupted.`,
		Example: "  inodefs check disk.img\n  inodefs check --data --json disk.img\n  inodefs check --repair disk.img",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := checkImage(cmd.Context(), &img, args[0], opts, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			if asJSON {
				err = cli.WriteJSON(out, struct {
					*check.Report
					DataRead bool `json:"data_read"`
				}{report, opts.Data || opts.Repair})
			} else {
				writeReport(out, cli.Escape(args[0]), report, opts)
			}
			switch err = errors.Join(err, out.Flush()); {
			case err != nil:
				return err
			case len(report.Remaining) > 0:
				return cli.Exit(fsckDamaged, nil)
			case len(report.Faults) > 0:
				return cli.Exit(fsckRepaired, nil)
			}
			return nil
		},
	}
	cli.SetStatuses(cmd, fsckFailed, fsckMisuse)
	img.Register(cmd.Flags())
	img.RegisterSnapshot(cmd.Flags())
	cmd.Flags().BoolVar(&opts.Data, "data", false, "read and verify the data of every file too")
	cmd.Flags().BoolVarP(&opts.Repair, "repair", "y", false, "mend what is damaged; implies --data")
	cmd.Flags().BoolP("no", "n", false, "change nothing (the default)")
	cmd.MarkFlagsMutuallyExclusive("no", "repair")
	cmd.Flags().BoolVar(&asJSON, "json", false, "write one JSON object")
	cmd.MarkFlagsMutuallyExclusive("repair", "snapshot")
	return cmd
}

func checkImage(ctx context.Context, img *image.Flags, name string, opts check.Options, stderr io.Writer) (_ *check.Report, err error) {
	var dev *image.Device
	if opts.Repair {
		dev, err = img.OpenDevice(name, disk.FileOptions{})
	} else {
		dev, err = img.OpenToRead(name, fsys.Options{Holder: "inodefs check"})
	}
	if err != nil {
		return nil, err
	}
	defer cli.Close(dev, &err)
	if dev.IsMinix() {
		return nil, fmt.Errorf("%s: a MINIX volume can be read, but not checked", name)
	}

	ctx, stop := cli.Interruptible(ctx)
	defer stop()
	report, err := checkWithProgress(ctx, name, dev.Device, opts, stderr)
	if err != nil && ctx.Err() != nil {
		state := "nothing was changed; run the check again"
		if opts.Repair {
			state = "the repair is unfinished, and until then the image may refuse writers; run 'inodefs check --repair' again"
		}
		return nil, cli.Exit(fsckStopped, cli.Interrupted(ctx, err, state))
	}
	if d, ok := errors.AsType[*layout.DamageError](err); ok && d.What == layout.KindSuperblock.String() {
		return nil, fmt.Errorf("%s: %w, and no copy is at the end of the image; restore it from a backup", name, err)
	} else if err != nil {
		return nil, image.Explain(name, dev.Diagnose(err))
	}
	if err := checkHeader(dev, report, opts.Repair); err != nil {
		return nil, image.Explain(name, err)
	}
	return report, nil
}

func checkWithProgress(ctx context.Context, name string, dev disk.Device, opts check.Options, stderr io.Writer) (*check.Report, error) {
	stages := cli.NewStages(stderr, name, image.Opening)
	defer stages.Done()
	opts.Progress = showing(stages)
	return check.Run(ctx, dev, opts)
}

// writeReport leaves its errors in out.
func writeReport(out *bufio.Writer, name string, r *check.Report, opts check.Options) {
	line := func(format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n", args...) }
	section := func(label string, findings []check.Finding) {
		for _, f := range findings {
			line("%s: %v", label, f)
		}
	}
	section("fault", r.Faults)
	section("repair", r.Repairs)
	section("unverified", r.Unverified)
	for _, lost := range r.Lost {
		line("lost: %v", lost)
	}
	if opts.Repair {
		section("not repaired", r.Remaining)
	}
	if r.Omitted > 0 {
		line("%d more lines are left out", r.Omitted)
	}

	if r.Dirty && len(r.Faults) == 0 {
		line("%s was not closed; its journal will be replayed when it is next opened", name)
	}
	line("%s: %s", name, verdict(r, opts))
}

// verdict sums up a report. It says "clean" only if no data is known to be lost.
func verdict(r *check.Report, opts check.Options) string {
	remaining := cli.Count(len(r.Remaining), "fault", "faults")
	inUse := fmt.Sprintf(", %d of %d inodes and %d of %d blocks in use", r.UsedInodes, r.Inodes, r.UsedBlocks, r.Blocks)
	if r.Snapshots > 0 {
		inUse += fmt.Sprintf(", and %d more kept for %s", r.SnapshotBlocks, cli.Count(r.Snapshots, "snapshot", "snapshots"))
	}
	var text string
	switch {
	case len(r.Remaining) > 0 && opts.Repair:
		text = remaining + " left; if the image is full, delete some files and repair it again"
	case len(r.Remaining) > 0:
		text = remaining + "; copy the image if you can, then run 'inodefs check --repair' on it"
	case len(r.Faults) > 0:
		text = cli.Count(len(r.Faults), "fault", "faults") + " repaired" + inUse
	case len(r.Lost) > 0:
		text = "no new faults" + inUse
	default:
		text = "clean" + inUse
	}
	if len(r.Lost) > 0 {
		text += "; " + cli.Count(len(r.Lost), "range of file data is", "ranges of file data are") + " lost"
	}
	if !opts.Data && !opts.Repair {
		text += "; file data was not read (--data reads it)"
	}
	return text
}

// showing returns a function that shows the progress of a check or a resize.
func showing(stages *cli.Stages) func(check.Progress) {
	return func(p check.Progress) { stages.Show(p.Stage, p.Done, p.Total) }
}
