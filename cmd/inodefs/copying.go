package main

import (
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// copyTree copies to or from an image as cp(1) would: it reports each file that
// fails and goes on, and stops in good order at a signal.
func copyTree(cmd *cobra.Command, imageName string, dst transfer.Destination, src transfer.Source) error {
	ctx, stop := cli.Interruptible(cmd.Context())
	defer stop()
	opts := transfer.Options{Image: hostFile(imageName), Skip: func(error) {}}
	var totals transfer.Totals
	if cli.IsTerminal(cmd.ErrOrStderr()) {
		totals, _ = transfer.Measure(ctx, src, opts) // the copy meets the same errors
	}
	progress := cli.NewProgress(cmd.ErrOrStderr(), cmd.Name(), totals.Bytes)
	defer progress.Done()

	failures := cli.Failures{Cmd: cmd}
	opts.Progress, opts.Warn = progress.Add, warner(cmd, progress)
	opts.Skip = func(err error) {
		progress.Done()
		failures.Add(err)
	}
	if err := transfer.Copy(ctx, dst, src, opts); err != nil {
		return err
	}
	return failures.Err()
}

// warner returns a function that prints a warning, clear of the progress bar.
func warner(cmd *cobra.Command, progress *cli.Progress) func(error) {
	return func(err error) {
		progress.Done()
		cli.Report(cmd, err)
	}
}

// hostFile returns the file that a name stands for, or nil if it is none.
func hostFile(name string) fs.FileInfo {
	info, err := os.Stat(name)
	if err != nil {
		return nil
	}
	return info
}
