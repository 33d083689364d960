package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/disk/layout"
)

func init() { register(newShell) }

// A shellCommand is one run of shell.
type shellCommand struct {
	*cobra.Command
	image    image.Flags
	lines    []string
	create   cli.Size
	readOnly bool
}

func newShell() *cobra.Command {
	s := &shellCommand{}
	s.Command = &cobra.Command{
		Use:   "shell [IMAGE]",
		Short: "Work inside an image, at a prompt or from a script",
		Long: `Work inside an image, with no mount. With -c, or a script on standard input, there
is no prompt, and the first failure stops it; what was done before stays.
With no IMAGE, begin with the command create or mount.

` + shell.Help(),
		Example: `  inodefs shell disk.img --create 64M
  inodefs shell disk.img -c 'mkdir docs; import notes.txt docs'
  inodefs shell disk.img <script.txt`,
		Args: cli.Args("[IMAGE]"),
		RunE: func(_ *cobra.Command, args []string) error { return s.run(args) },
	}
	flags := s.Flags()
	s.image.Register(flags)
	s.image.RegisterSnapshot(flags)
	flags.StringArrayVarP(&s.lines, "command", "c", nil, "run `COMMAND` and leave; may be repeated")
	flags.Var(&s.create, "create", "first format a new image of this size")
	flags.BoolVar(&s.readOnly, "read-only", false, "change no byte, and share the image with other readers")
	return s.Command
}

func (s *shellCommand) run(args []string) (err error) {
	s.readOnly = s.readOnly || s.image.Snapshot != ""
	if s.lines == nil && keyTakes(s.Command, "-") {
		return errInputTaken
	}
	// Once the shell has the keyboard, a passphrase would be typed into its command line.
	s.image.Sealed = len(args) == 0 && s.image.Key.Flag() == ""
	images := &shellImages{shellCommand: s}
	if s.Flags().Changed("create") {
		if err := s.vetCreate(args); err != nil {
			return err
		}
		if err := images.Create(args[0], int64(s.create)); err != nil {
			return err
		}
	}
	defer images.finish(&err)
	config := shell.Config{Images: images}
	if len(args) > 0 {
		if config, err = images.Open(args[0]); err != nil {
			return err
		}
		config.Images = nil // the flags were meant for this image
	}
	session := shell.New(config)
	defer cli.Close(session, &err)
	return runShell(s.Context(), s.Command, session, s.lines)
}

// localHost gives import and export this machine's files.
func localHost(cmd *cobra.Command) shell.LocalHost {
	return shell.LocalHost{Progress: cmd.ErrOrStderr(), Warn: func(err error) {
		cli.Report(cmd, err)
		if cli.IsTerminal(cmd.ErrOrStderr()) {
			cmd.PrintErr("\r") // the terminal may be raw
		}
	}}
}

// runShell runs the lines of -c, or else what comes on standard input.
func runShell(ctx context.Context, cmd *cobra.Command, in shell.Interpreter, lines []string) (err error) {
	parent := ctx // which ends with a lost connection
	ctx, stop := cli.UntilDismissed(ctx)
	defer stop()
	defer func() {
		if err != nil && ctx.Err() != nil && parent.Err() == nil {
			err = fmt.Errorf("%w; what was done before stays, and the rest is still to be run", err)
		}
	}()
	warn := func(err error) { cli.Report(cmd, err) }
	if lines == nil {
		return shell.RunStdio(ctx, in, os.Stdin, os.Stdout, warn)
	}
	script := strings.NewReader(strings.Join(lines, "\n"))
	return shell.RunScript(ctx, in, script, shell.Console{Out: os.Stdout, Escape: cli.IsTerminal(os.Stdout), Warn: warn})
}

func (s *shellCommand) vetCreate(args []string) error {
	switch {
	case len(args) == 0:
		return cli.Usagef("--create needs an IMAGE")
	case s.image.Snapshot != "":
		return cli.Usagef("--create and --snapshot cannot be given together")
	case s.readOnly:
		return cli.Usagef("--create and --read-only cannot be given together")
	case s.create < layout.MinBlocks*layout.BlockSize:
		return cli.Usagef("--create %s is too small: the smallest is 1M", cli.FormatSize(int64(s.create)))
	}
	return nil
}
