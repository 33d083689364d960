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
8 if the check could not run, and 16 for misuse.`,
		Example: "  inodefs check disk.img\n  inodefs check --data --json disk.img\n  inodefs check --repair disk.img",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := checkImage(cmd.Context(), &img, args[0], opts, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			if asJSON {
				err = cli.WriteJSON(out, report)
			} else {
				writeReport(out, cli.Escape(args[0]), report, opts.Repair)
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
	cmd.Flags().BoolVar(&opts.Repair, "repair", false, "mend what is damaged; implies --data")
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

	report, err := checkWithProgress(ctx, dev.Device, opts, stderr)
	if d, ok := errors.AsType[*layout.DamageError](err); ok && d.What == layout.KindSuperblock.String() {
		return nil, fmt.Errorf("%s: %w, and no copy is at the end of the image; restore it from a backup", name, err)
	} else if err != nil {
		return nil, image.Explain(name, dev.Diagnose(err))
	}
	return report, nil
}

func checkWithProgress(ctx context.Context, dev disk.Device, opts check.Options, stderr io.Writer) (*check.Report, error) {
	bar, last := cli.NewProgress(stderr, "", 0), check.Progress{}
	opts.Progress = func(p check.Progress) {
		if p.Stage != last.Stage || p.Done < last.Done {
			bar.Done()
			bar, last = cli.NewProgress(stderr, p.Stage, p.Total), check.Progress{Total: p.Total}
		}
		p.Done, p.Total = min(p.Done, last.Total), last.Total
		bar.Add(p.Done - last.Done)
		last = p
	}
	defer func() { bar.Done() }()
	return check.Run(ctx, dev, opts)
}

// writeReport leaves its errors in out.
func writeReport(out *bufio.Writer, name string, r *check.Report, repaired bool) {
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
	if repaired {
		section("not repaired", r.Remaining)
	}
	if r.Omitted > 0 {
		line("%d more lines are left out", r.Omitted)
	}

	verdict := "clean"
	switch {
	case len(r.Remaining) > 0 && repaired:
		verdict = cli.Count(len(r.Remaining), "fault", "faults") + " left; if the image is full, delete some files and repair it again"
	case len(r.Remaining) > 0:
		verdict = cli.Count(len(r.Remaining), "fault", "faults") + "; copy the image if you can, then run 'inodefs check --repair' on it"
	case len(r.Faults) > 0:
		verdict = cli.Count(len(r.Faults), "fault", "faults") + " repaired"
	}
	if len(r.Remaining) == 0 {
		verdict += fmt.Sprintf(", %d of %d inodes and %d of %d blocks in use", r.UsedInodes, r.Inodes, r.UsedBlocks, r.Blocks)
		if r.Snapshots > 0 {
			verdict += fmt.Sprintf(", and %d more kept for %s", r.SnapshotBlocks, cli.Count(r.Snapshots, "snapshot", "snapshots"))
		}
	}
	if r.Dirty && len(r.Faults) == 0 {
		line("%s was not closed; its journal will be replayed when it is next opened", name)
	}
	line("%s: %s", name, verdict)
}
