package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/resize"
)

func init() { register(newResize) }

func newResize() *cobra.Command {
	var img image.Flags
	var size string
	cmd := &cobra.Command{
		Use:   "resize IMAGE --size SIZE",
		Short: "Grow or shrink an image that is not mounted",
		Long: `Grow or shrink a volume, and its file with it. SIZE may be "min", to
shrink to fit, or "max", to fill a partition or a device that has been enlarged.

It may be interrupted at any point, even by a power cut, and run again.`,
		Example: "  inodefs resize disk.img --size 10G\n  inodefs resize disk.img --size min",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			opts, err := resizeOptions(size)
			if err != nil {
				return err
			}
			dev, err := img.OpenDevice(args[0], disk.FileOptions{})
			if err != nil {
				return err
			}
			defer cli.Close(dev, &err)
			ctx, stop := cli.Interruptible(cmd.Context())
			defer stop()
			progress := cli.NewProgress(cmd.ErrOrStderr(), "moving", 0)
			opts.Progress = progress.Add
			result, err := resize.Resize(ctx, dev.Device, opts)
			if progress.Done(); err != nil {
				return explainResize(args[0], dev, err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: %s, was %s\n", cli.Escape(args[0]), describeSize(result.New), describeSize(result.Old))
			return err
		},
	}
	img.Register(cmd.Flags())
	cmd.Flags().StringVar(&size, "size", "", "the new `SIZE`, or min or max")
	return cmd
}

func resizeOptions(size string) (resize.Options, error) {
	switch size {
	case "":
		return resize.Options{}, cli.Usagef("missing --size")
	case "min":
		return resize.Options{Minimum: true}, nil
	case "max":
		return resize.Options{}, nil
	}
	bytes, err := cli.ParseSize(size)
	switch {
	case err != nil:
		return resize.Options{}, cli.Usagef("--size: %w", err)
	case bytes < layout.MinBlocks*layout.BlockSize:
		return resize.Options{}, cli.Usagef("--size %s is less than the smallest volume, 1M", size)
	}
	return resize.Options{Size: bytes}, nil
}

func describeSize(g layout.Geometry) string {
	return fmt.Sprintf("%s with %d inodes", cli.FormatSize(layout.Addr(g.Blocks).Offset()), g.Inodes)
}

// explainResize is image.Explain for the errors of package resize.
func explainResize(name string, dev *image.Device, err error) error {
	if small, ok := errors.AsType[*resize.TooSmallError](err); ok {
		return fmt.Errorf("%s: %w (%s); use --size min", name, err, cli.FormatSize(small.Minimum))
	}
	if errors.Is(err, resize.ErrDamaged) {
		return fmt.Errorf("%s: %w; run 'inodefs check --repair' first", name, err)
	}
	return image.Explain(name, dev.Diagnose(err))
}
