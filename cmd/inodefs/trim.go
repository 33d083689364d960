package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys/resize"
)

func init() { register(newTrim) }

func newTrim() *cobra.Command {
	var img image.Flags
	cmd := &cobra.Command{
		Use:   "trim IMAGE",
		Short: "Give an image's free blocks back to the host",
		Long: `Discard every block that holds nothing, so that the image takes only the
space that its files need. The image keeps its size, and must not be mounted.`,
		Example: "  inodefs trim disk.img",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			dev, err := img.OpenDevice(args[0], disk.FileOptions{})
			if err != nil {
				return err
			}
			defer cli.Close(dev, &err)
			ctx, stop := cli.Interruptible(cmd.Context())
			defer stop()
			stages := cli.NewStages(cmd.ErrOrStderr(), args[0], image.Opening)
			bytes, err := resize.TrimWith(ctx, dev.Device, resize.TrimOptions{Stages: showing(stages)})
			if stages.Done(); err != nil {
				return cli.Interrupted(ctx, explainResize(args[0], dev.Diagnose(err)), "every file is intact; run the command again to trim the rest")
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: %s trimmed\n", cli.Escape(args[0]), cli.FormatSize(bytes))
			return err
		},
	}
	img.Register(cmd.Flags())
	return cmd
}
