package main

import (
	"context"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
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
		Use:   "shell IMAGE",
		Short: "Work inside an image, at a prompt or from a script",
		Long: `Work inside an image, with no mount. With -c, or a script on standard input, there
is no prompt, and the first failure stops it; what was done before stays.

` + shell.Help(),
		Example: `  inodefs shell disk.img --create 64M
  inodefs shell disk.img -c 'mkdir docs; import notes.txt docs'
  inodefs shell disk.img <script.txt`,
		Args: cli.Args("IMAGE"),
		RunE: func(_ *cobra.Command, args []string) error { return s.run(args[0]) },
	}
	flags := s.Flags()
	s.image.Register(flags)
	s.image.RegisterSnapshot(flags)
	flags.StringArrayVarP(&s.lines, "command", "c", nil, "run `COMMAND` and leave; may be repeated")
	flags.Var(&s.create, "create", "first format a new image of this size")
	flags.BoolVar(&s.readOnly, "read-only", false, "change no byte, and share the image with other readers")
	return s.Command
}

func (s *shellCommand) run(name string) (err error) {
	s.readOnly = s.readOnly || s.image.Snapshot != ""
	if s.Flags().Changed("create") {
		if err := s.format(name); err != nil {
			return err
		}
	}
	vol, err := openForCommand(&s.image, name, fsys.Options{ReadOnly: s.readOnly, Holder: "inodefs shell"})
	if !s.readOnly {
		err = image.SuggestReading(image.SuggestInstead(err, "or make changes there, and look with --read-only"), "--read-only")
	}
	if err != nil {
		return err
	}
	defer vol.Finish(&err)
	host := localHost(s.Command)
	host.Image = hostFile(name)
	session := shell.New(shell.Config{
		FS:     fsys.NewFS(vol.Volume),
		Host:   host,
		Layout: func(w io.Writer) error { return image.WriteLayout(w, vol) },
		Format: func() (*fsys.FS, error) {
			err := vol.Reformat()
			return fsys.NewFS(vol.Volume), err
		},
	})
	defer cli.Close(session, &err)
	return runShell(s.Context(), session, s.lines)
}

// localHost gives import and export this machine's files.
func localHost(cmd *cobra.Command) shell.LocalHost {
	return shell.LocalHost{Warn: func(err error) {
		cli.Report(cmd, err)
		if cli.IsTerminal(cmd.ErrOrStderr()) {
			cmd.PrintErr("\r") // the terminal may be raw
		}
	}}
}

// runShell runs the lines of -c, or else what comes on standard input.
func runShell(ctx context.Context, in shell.Interpreter, lines []string) error {
	ctx, stop := cli.UntilDismissed(ctx)
	defer stop()
	if lines == nil {
		return shell.RunStdio(ctx, in, os.Stdin, os.Stdout)
	}
	script := strings.NewReader(strings.Join(lines, "\n"))
	return shell.RunScript(ctx, in, script, shell.Console{Out: os.Stdout, Terminal: cli.IsTerminal(os.Stdout)})
}

func (s *shellCommand) format(name string) (err error) {
	switch {
	case s.image.Snapshot != "":
		return cli.Usagef("--create and --snapshot cannot be given together")
	case s.readOnly:
		return cli.Usagef("--create and --read-only cannot be given together")
	case s.create < layout.MinBlocks*layout.BlockSize:
		return cli.Usagef("--create %s is too small: the smallest is 1M", cli.FormatSize(int64(s.create)))
	}
	target, err := s.image.OpenTarget(name, int64(s.create), false)
	if err != nil {
		return err
	}
	defer cli.Close(target, &err)
	_, err = target.Format(int64(s.create), image.DefaultOptions())
	return err
}
