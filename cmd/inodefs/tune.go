package main

import (
	"crypto/rand"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/resize"
)

func init() { register(newTune) }

func newTune() *cobra.Command {
	var img image.Flags
	var label, uuid string
	cmd := &cobra.Command{
		Use:   "tune IMAGE",
		Short: "Change an image's label or UUID",
		Long: `Change the label or the UUID of an image that is not mounted. A copy of an image
has the same UUID until it is given another.`,
		Example: "  inodefs tune disk.img --label work\n  inodefs tune copy.img --uuid random",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			opts, err := tuneOptions(cmd, label, uuid)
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
			stages := cli.NewStages(cmd.ErrOrStderr(), args[0], image.Opening)
			opts.Stages = showing(stages)
			sb, err := resize.Tune(ctx, dev.Device, opts)
			if stages.Done(); err != nil {
				return cli.Interrupted(ctx, explainResize(args[0], dev.Diagnose(err)), "the label and the UUID are as they were; run the command again")
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: label %q, UUID %s\n", cli.Escape(args[0]), sb.Label, image.FormatUUID(sb.UUID))
			return err
		},
	}
	img.Register(cmd.Flags())
	cmd.Flags().StringVarP(&label, "label", "L", "", "a `NAME` for the volume, of up to 64 bytes; '' removes it")
	cmd.Flags().StringVar(&uuid, "uuid", "", "the new `UUID`, or random")
	return cmd
}

func tuneOptions(cmd *cobra.Command, label, uuid string) (opts resize.TuneOptions, _ error) {
	given := cmd.Flags().Changed
	if given("label") {
		opts.Label = &label
	}
	switch id := &opts.UUID; {
	case !given("label") && !given("uuid"):
		return opts, cli.Usagef("missing --label or --uuid")
	case uuid == "random":
		_, _ = rand.Read(id[:])                         // it cannot fail
		id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // version 4
	case given("uuid"):
		if err := (*uuidFlag)(id).Set(uuid); err != nil {
			return opts, cli.Usagef("--uuid: %w, or the word random", err)
		}
	}
	return opts, vetLabel(label)
}

func vetLabel(label string) error {
	if len(label) > layout.MaxLabel {
		return cli.Usagef("the label has %d bytes, and the most is %d", len(label), layout.MaxLabel)
	}
	return nil
}
