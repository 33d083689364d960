package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/holder"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/resize"
)

func init() { register(newResize) }

func newResize() *cobra.Command {
	var img image.Flags
	var size string
	cmd := &cobra.Command{
		Use:   "resize IMAGE --size SIZE",
		Short: "Grow or shrink an image",
		Long: `Grow or shrink a volume, and its file with it. SIZE may be "+SIZE", to add that
much, "min", to shrink to fit, or "max", to fill a partition or a device that has
been enlarged. An image that is mounted, or has snapshots, can only grow.

It may be interrupted at any point, even by a power cut, and run again.`,
		Example: "  inodefs resize disk.img --size 10G\n  inodefs resize disk.img --size +5G\n  inodefs resize disk.img --size min",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			to, err := parseNewSize(size)
			if err != nil {
				return err
			}
			result, err := resizeImage(cmd, &img, args[0], to)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: %s, was %s\n", cli.Escape(args[0]), describeSize(result.New), describeSize(result.Old))
			return err
		},
	}
	img.Register(cmd.Flags())
	cmd.Flags().StringVar(&size, "size", "", "the new `SIZE`, or +SIZE to add, or min or max")
	return cmd
}

func resizeImage(cmd *cobra.Command, img *image.Flags, name string, to holder.Size) (result resize.Result, err error) {
	dev, client, err := img.OpenOrCall(name)
	if err != nil {
		return result, err
	}
	if client != nil {
		defer cli.Close(client, &err)
		if result, err = client.Grow(to); errors.Is(err, errors.ErrUnsupported) {
			return result, fmt.Errorf("%s: %w; it is in use by %s", name, err, client.Name())
		} else if err != nil {
			return result, explainResize(name, err)
		}
		return result, nil
	}
	defer cli.Close(dev, &err)
	opts, err := to.Options(func() (*layout.Superblock, error) { return layout.ReadSuperblock(dev) })
	if err == nil {
		ctx, stop := cli.Interruptible(cmd.Context())
		defer stop()
		progress := cli.NewProgress(cmd.ErrOrStderr(), "moving", 0)
		defer progress.Done()
		opts.Progress = progress.Add
		result, err = resize.Resize(ctx, dev.Device, opts)
	}
	if err != nil {
		return result, explainResize(name, dev.Diagnose(err))
	}
	return result, nil
}

func parseNewSize(size string) (holder.Size, error) {
	switch size {
	case "":
		return holder.Size{}, cli.Usagef("missing --size")
	case "min":
		return holder.Size{Minimum: true}, nil
	case "max":
		return holder.Size{}, nil
	}
	number, relative := strings.CutPrefix(size, "+")
	bytes, err := cli.ParseSize(number)
	switch {
	case err != nil:
		return holder.Size{}, cli.Usagef("--size: %w", err)
	case bytes < layout.MinBlocks*layout.BlockSize && !relative:
		return holder.Size{}, cli.Usagef("--size %s is less than the smallest volume, 1M", size)
	}
	return holder.Size{Bytes: bytes, Relative: relative}, nil
}

func describeSize(g layout.Geometry) string {
	return fmt.Sprintf("%s with %d inodes", cli.FormatSize(layout.Addr(g.Blocks).Offset()), g.Inodes)
}

// explainResize is image.Explain for the errors of package resize.
func explainResize(name string, err error) error {
	if small, ok := errors.AsType[*resize.TooSmallError](err); ok {
		return fmt.Errorf("%s: %w (%s); use --size min", name, err, cli.FormatSize(small.Minimum))
	}
	if errors.Is(err, resize.ErrDamaged) {
		return fmt.Errorf("%s: %w; run 'inodefs check --repair' first", name, err)
	}
	return image.Explain(name, err)
}
