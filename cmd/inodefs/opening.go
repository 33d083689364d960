package main

import (
	"sync/atomic"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
)

// openForCommand opens an image for a command that prints every error that it
// meets. Once the volume is open its reports only repeat those, so they are
// kept off standard error.
func openForCommand(img *image.Flags, name string, opts fsys.Options) (*image.Volume, error) {
	var open atomic.Bool
	opts.Report = func(err error) {
		level := logrus.ErrorLevel
		if open.Load() && logFlags.File == "" {
			level = logrus.DebugLevel
		}
		logrus.StandardLogger().Logf(level, "%s: %v", name, err)
	}
	defer open.Store(true)
	return img.Open(name, opts)
}

// readsImage completes a command whose first argument is an image that it only
// reads. run gets that image's files, and all of the arguments.
func readsImage(cmd *cobra.Command, run func(files *fsys.FS, args []string) error) *cobra.Command {
	var img image.Flags
	img.Register(cmd.Flags())
	img.RegisterSnapshot(cmd.Flags())
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		vol, err := openForCommand(&img, args[0], fsys.Options{ReadOnly: true})
		if err != nil {
			return err
		}
		defer cli.Close(vol, &err)
		return run(fsys.NewFS(vol.Volume), args)
	}
	return cmd
}

// changesImage completes a command whose first argument is an image that it changes.
// run gets that image's volume, and all of the arguments. instead is the advice for
// an image that is mounted.
func changesImage(cmd *cobra.Command, instead string, run func(vol fsys.Volume, args []string) error) *cobra.Command {
	var img image.Flags
	img.Register(cmd.Flags())
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		vol, err := openForCommand(&img, args[0], fsys.Options{Holder: "inodefs " + cmd.Name()})
		if err != nil {
			return image.SuggestInstead(err, instead)
		}
		defer vol.Finish(&err)
		return run(vol.Volume, args)
	}
	return cmd
}

// pathOrRoot returns the optional PATH that follows IMAGE.
func pathOrRoot(args []string) string {
	if len(args) > 1 {
		return args[1]
	}
	return "/"
}
