package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// A copying is one run of put, get or export. It copies as cp(1) would: it reports
// each file that fails, and goes on.
type copying struct {
	cmd     *cobra.Command
	opts    transfer.Options
	exclude excludeFlag
	verbose bool
}

// A namedSource is a source, and its path as it was typed.
type namedSource struct {
	transfer.Source
	path string
}

func (c *copying) registerVerbose() {
	c.cmd.Flags().BoolVarP(&c.verbose, "verbose", "v", false, "name each file as it is copied")
}

// A side is the host or the image, as one end of put or get.
type side struct {
	lstat, stat func(string) (fs.FileInfo, error)
	source      func(string) transfer.Source
	destination func(string) transfer.Destination
}

var hostSide = side{os.Lstat, os.Stat, transfer.FromHost, transfer.ToHost}

func imageSide(files *fsys.FS) side {
	return side{
		files.Lstat, files.Stat,
		func(path string) transfer.Source { return transfer.FromFS(files, path) },
		func(path string) transfer.Destination { return transfer.ToFS(files, path) },
	}
}

func (s side) has(path string) bool {
	_, err := s.lstat(path)
	return err == nil
}

func (s side) isDir(path string) bool {
	info, err := s.stat(path)
	return err == nil && info.IsDir()
}

// across does the work of put or get, given the arguments: an image, sources and a
// destination. A signal stops it in good order.
func (c *copying) across(from, to side, args []string) error {
	paths, dest := args[1:len(args)-1], args[len(args)-1]
	if _, err := from.lstat(paths[0]); errors.Is(err, fs.ErrNotExist) && len(paths) == 1 && from.has(dest) && !to.has(dest) {
		return fmt.Errorf("%s; the source comes first, as in '%s'", cli.Message(err), commandLine(c.cmd, args[0], dest, paths[0]))
	}
	if len(paths) > 1 && !to.isDir(dest) {
		return fmt.Errorf("%s: several sources need a directory to go into: %w", dest, syscall.ENOTDIR)
	}
	var sources []namedSource
	files := map[string]string{} // the sources that are not directories, by their new names
	for _, source := range paths {
		top := filepath.ToSlash(source)
		info, err := from.lstat(source)
		if err == nil && c.exclude.picksTop(top, info.IsDir()) {
			continue
		}
		if err == nil && !info.IsDir() {
			if other, ok := files[path.Base(top)]; ok && other != source {
				return fmt.Errorf("%s and %s would take the same name in %s; nothing was copied", other, source, dest)
			}
			files[path.Base(top)] = source
		}
		sources = append(sources, namedSource{from.source(source), top})
	}
	ctx, stop := cli.Interruptible(c.cmd.Context())
	defer stop()
	fresh := !to.has(dest)
	err := c.run(ctx, args[0], to.destination(dest), sources...)
	next := "run the command again to copy the rest"
	if fresh && to.isDir(dest) { // the same command would make a second copy inside the first
		next = fmt.Sprintf("'%s' copies the rest", commandLine(c.cmd, args[0], path.Clean(paths[0])+"/.", dest))
	}
	return cli.Interrupted(ctx, err, "the files that were finished are kept, and no partial one; "+next)
}

func (c *copying) run(ctx context.Context, imageName string, dst transfer.Destination, sources ...namedSource) error {
	opts := c.opts
	opts.Image = hostFile(imageName)
	progress := cli.NewProgress(c.cmd.ErrOrStderr(), c.cmd.Name(), c.measure(ctx, opts, sources))
	defer progress.Done()

	failures, out := cli.Failures{Cmd: c.cmd}, c.cmd.OutOrStdout()
	opts.Progress, opts.Warn = progress.Add, warner(c.cmd, progress)
	opts.Skip = func(err error) {
		progress.Done()
		failures.Add(err)
	}
	if escape := cli.Escaper(out); c.verbose {
		signal.Ignore(syscall.SIGPIPE) // a reader that has had enough must not cost the copy
		opts.Copied = func(name string) {
			if cli.IsTerminal(out) {
				progress.Done()
			}
			fmt.Fprintln(out, escape(name))
		}
	}
	for _, src := range sources {
		opts.Exclude = c.exclude.below(src.path)
		if err := transfer.Copy(ctx, dst, src.Source, opts); err != nil && (ctx.Err() != nil || transfer.IsFinal(err)) {
			return err
		} else if err != nil {
			opts.Skip(err)
		}
	}
	return failures.Err()
}

// measure returns the bytes to copy, if there is a terminal to show them on.
func (c *copying) measure(ctx context.Context, opts transfer.Options, sources []namedSource) (bytes int64) {
	if !cli.IsTerminal(c.cmd.ErrOrStderr()) {
		return 0
	}
	defer cli.Waiting(c.cmd.ErrOrStderr(), c.cmd.Name(), "for the files to be counted")()
	for _, src := range sources {
		opts.Exclude, opts.Skip = c.exclude.below(src.path), func(error) {}
		totals, _ := transfer.Measure(ctx, src.Source, opts) // the copy meets the same errors
		bytes += totals.Bytes
	}
	return bytes
}

// warner returns a function that prints a warning, clear of the progress bar.
func warner(cmd *cobra.Command, progress *cli.Progress) func(error) {
	return func(err error) {
		progress.Done()
		cli.Report(cmd, err)
	}
}

// descriptorPath matches the names that a process has for its open files. They are
// symbolic links, which a copy would keep or replace, and that is never what is meant.
var descriptorPath = regexp.MustCompile(`^/(dev/std(in|out|err)|(dev|proc/self)/fd/\d+)$`)

// hostFile returns the file that a name stands for, or nil if it is none.
func hostFile(name string) fs.FileInfo {
	info, err := os.Stat(name)
	if err != nil {
		return nil
	}
	return info
}
