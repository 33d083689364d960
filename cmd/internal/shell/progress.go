package shell

import (
	"context"
	"io"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// copyShowing is transfer.Copy, with its progress shown if screen is a terminal. The
// source is then walked twice.
func copyShowing(ctx context.Context, screen io.Writer, label string, dst transfer.Destination, src transfer.Source, opts transfer.Options) error {
	if !cli.IsTerminal(screen) {
		return transfer.Copy(ctx, dst, src, opts)
	}
	counted := cli.Waiting(screen, label, "for the files to be counted")
	totals, _ := transfer.Measure(ctx, src, opts) // the copy meets the same errors
	counted()
	progress := cli.NewProgress(screen, label, totals.Bytes)
	defer progress.Done()
	opts.Progress = progress.Add
	if warn := opts.Warn; warn != nil {
		opts.Warn = func(err error) {
			progress.Done()
			warn(err)
		}
	}
	return transfer.Copy(ctx, dst, src, opts)
}
