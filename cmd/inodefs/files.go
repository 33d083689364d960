package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// The commands here are the shell's own, with an image before their arguments.

const doItThere = "or make the change there"

func init() {
	for _, newCommand := range []func() *cobra.Command{newMkdir, newRm, newMv, newStat, newDf} {
		register(newCommand)
	}
}

func newMkdir() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "mkdir IMAGE PATH...",
		Short:   "Make directories in an image",
		Long:    "Make directories in an image. Each has mode 755, and the owner of the one that it is in.",
		Example: "  inodefs mkdir -p disk.img /home/me/notes",
		Args:    cli.Args("IMAGE", "PATH..."),
	}
	var owner ownerFlag
	cmd.Flags().BoolP("parents", "p", false, "make missing parents too, and accept a directory that exists")
	cmd.Flags().Var(&owner, "owner", "the owner of the new directories")
	return changesImage(cmd, doItThere, func(vol fsys.Volume, args []string) error {
		return runForEach(cmd.Context(), cmd, fsys.NewFS(adopting{vol, owner.Owner}), args[1:], nil)
	})
}

func newRm() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rm IMAGE PATH...",
		Short:   "Remove files or directories from an image",
		Long:    "Remove files and empty directories from an image, or with -r whole trees.",
		Example: "  inodefs rm disk.img /notes.txt\n  inodefs rm -r disk.img /old",
		Args:    cli.Args("IMAGE", "PATH..."),
	}
	recursive := cmd.Flags().BoolP("recursive", "r", false, "remove directories with all that they hold")
	cmd.Flags().BoolP("force", "f", false, "pass over a PATH that does not exist")
	return changesImage(cmd, doItThere, func(vol fsys.Volume, args []string) error {
		ctx, stop := cli.Interruptible(cmd.Context())
		defer stop()
		var total int64
		if *recursive {
			total = countFiles(ctx, cmd, fsys.NewFS(vol), args[1:])
		}
		progress := cli.NewFileProgress(cmd.ErrOrStderr(), "rm", total)
		defer progress.Done()
		err := runForEach(ctx, cmd, fsys.NewFS(removing{vol, ctx, progress}), args[1:], progress)
		return cli.Interrupted(ctx, err, "only some of the files are removed; run the command again with -f to remove the rest")
	})
}

func newMv() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mv IMAGE SOURCE... DEST",
		Short: "Move or rename files within an image",
		Long: `Move or rename files within an image. If DEST is a directory they go into it.
A file that has the new name already is replaced.`,
		Example: "  inodefs mv disk.img /draft.txt /notes.txt\n  inodefs mv disk.img /a.txt /b.txt /docs",
		Args:    cli.Args("IMAGE", "SOURCE...", "DEST"),
	}
	return changesImage(cmd, doItThere, func(vol fsys.Volume, args []string) error {
		return runAsInShell(cmd.Context(), cmd, shell.Config{FS: fsys.NewFS(vol)}, args[1:]...)
	})
}

func newStat() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stat IMAGE [PATH...]",
		Short:   "Show the inodes of files in an image, and where their blocks lie",
		Example: "  inodefs stat disk.img /notes.txt",
		Args:    cli.Args("IMAGE", "[PATH...]"),
	}
	return readsImage(cmd, func(files *fsys.FS, args []string) error {
		if len(args) == 1 {
			args = append(args, "/")
		}
		return runForEach(cmd.Context(), cmd, files, args[1:], nil)
	})
}

func newDf() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "df IMAGE",
		Short:   "Show an image's free blocks and inodes",
		Example: "  inodefs df disk.img",
		Args:    cli.Args("IMAGE"),
	}
	return readsImage(cmd, func(files *fsys.FS, _ []string) error {
		return runAsInShell(cmd.Context(), cmd, shell.Config{FS: files})
	})
}

// runAsInShell runs the shell's command of cmd's name, with the letters that cmd was given.
func runAsInShell(ctx context.Context, cmd *cobra.Command, config shell.Config, args ...string) (err error) {
	words := []string{cmd.Name()}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if flag.Shorthand != "" && flag.Value.String() == "true" {
			words = append(words, "-"+flag.Shorthand)
		}
	})
	session := shell.New(config)
	defer cli.Close(session, &err)
	out := cmd.OutOrStdout()
	return session.Run(ctx, slices.Concat(words, []string{"--"}, args), shell.Console{Out: out, Escape: cli.IsTerminal(out)})
}

// runForEach is runAsInShell for each path in turn, and goes on past one that fails.
// progress may be nil.
func runForEach(ctx context.Context, cmd *cobra.Command, files *fsys.FS, paths []string, progress *cli.Progress) error {
	failures := cli.Failures{Cmd: cmd}
	for _, path := range paths {
		err := runAsInShell(ctx, cmd, shell.Config{FS: files}, path)
		if err != nil && ctx.Err() != nil {
			return err
		}
		if err != nil && progress != nil {
			progress.Done()
		}
		failures.Add(err)
	}
	return failures.Err()
}

// countFiles counts the files of some trees, if there is a terminal to show it on.
func countFiles(ctx context.Context, cmd *cobra.Command, files *fsys.FS, paths []string) (count int64) {
	if !cli.IsTerminal(cmd.ErrOrStderr()) {
		return 0
	}
	defer cli.Waiting(cmd.ErrOrStderr(), cmd.Name(), "for the files to be counted")()
	for _, path := range paths {
		totals, _ := transfer.Measure(ctx, transfer.FromFS(files, path), transfer.Options{Skip: func(error) {}}) // it is only an estimate
		count += totals.Files
	}
	return count
}
