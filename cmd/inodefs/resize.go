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
	var inodes countFlag
	cmd := &cobra.Command{
		Use:   "resize IMAGE [SIZE]",
		Short: "Grow or shrink an image",
		Long: `Grow or shrink a volume, and its file with it. SIZE may be "+SIZE", to add that
much, "min", to shrink to fit, or "max", to fill a partition or a device that has
been enlarged. An image that is mounted, or has snapshots, can only grow.
The number of inodes follows the size, unless --inodes gives it.

It may be interrupted at any point, even by a power cut, and run again.`,
		Example: "  inodefs resize disk.img 10G\n  inodefs resize disk.img +5G\n  inodefs resize disk.img min\n  inodefs resize disk.img --inodes 2000000",
		Args:    cli.Args("IMAGE", "[SIZE]"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := takeSize(cmd, args); err != nil {
				return err
			}
			to, err := withInodes(cmd, size, uint64(inodes))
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
	cmd.Flags().StringVar(&size, "size", "", "the new `SIZE`, or +SIZE to add, or min or max; the same as the argument")
	cmd.Flags().Var(&inodes, "inodes", "make room for N files in all")
	return cmd
}

func resizeImage(cmd *cobra.Command, img *image.Flags, name string, to holder.Size) (result resize.Result, err error) {
	dev, client, err := img.OpenOrCall(name)
	if err != nil {
		return result, err
	}
	if client != nil {
		defer cli.Close(client, &err)
		defer cli.Waiting(cmd.ErrOrStderr(), name, "for its holder to grow it, which Ctrl-C does not stop")()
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
		stages := cli.NewStages(cmd.ErrOrStderr(), name, image.Opening)
		defer stages.Done()
		opts.Stages = showing(stages)
		if result, err = resize.Resize(ctx, dev.Device, opts); err != nil && ctx.Err() != nil {
			next := "run the same command again to finish"
			if to.Relative { // which would count from a size that may have changed
				next = fmt.Sprintf("run it again with the size %d to finish", opts.Size)
			}
			return result, cli.Interrupted(ctx, err, "every file is intact, and the image can be used; "+next)
		}
	}
	if err != nil {
		return result, explainResize(name, dev.Diagnose(err))
	}
	return result, nil
}

// withInodes is parseNewSize for a command that may give a number of inodes.
func withInodes(cmd *cobra.Command, size string, inodes uint64) (holder.Size, error) {
	switch {
	case inodes != 0 && !cmd.Flags().Changed("size"):
		return holder.Size{Keep: true, Inodes: inodes}, nil
	case inodes != 0 && size == "min":
		return holder.Size{}, cli.Usagef("min leaves no room for more inodes, so it cannot go with --inodes")
	}
	to, err := parseNewSize(size)
	to.Inodes = inodes
	return to, err
}

func parseNewSize(size string) (holder.Size, error) {
	switch size {
	case "":
		return holder.Size{}, cli.Usagef("missing SIZE or --inodes")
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
