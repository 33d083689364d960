package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newPut) }

func newPut() *cobra.Command {
	c := &copying{cmd: &cobra.Command{
		Use:   "put IMAGE HOSTPATH... PATH",
		Short: "Copy files or trees into an image",
		Long: `Copy files or trees into an image, as cp -a does. If PATH is a directory the
copies go into it; otherwise PATH becomes the copy. FOLDER/. stands for a
folder's contents. A file that is there already is replaced only by a whole copy.

/dev/stdin, or - unless a file has that name, stores standard input as PATH.`,
		Example: `  inodefs put disk.img notes.txt todo.txt /
  inodefs put disk.img src /project --exclude .git
  date | inodefs put disk.img - /today.txt`,
		Args: cli.Args("IMAGE", "HOSTPATH...", "PATH"),
	}}
	var owner ownerFlag
	c.cmd.Flags().Var(&owner, "owner", "the owner of every copy (default that of its source)")
	c.exclude.register(c.cmd)
	c.registerVerbose()
	return changesImage(c.cmd, "or copy the files there", func(vol fsys.Volume, args []string) (err error) {
		c.opts.Owner = owner.Owner
		switch sources := args[1 : len(args)-1]; {
		case !slices.ContainsFunc(sources, isStream):
			err = c.across(hostSide, imageSide(fsys.NewFS(vol)), args)
		case len(sources) > 1:
			err = cli.Usagef("a stream has no name of its own, so it must be the only source")
		case keyTakes(c.cmd, sources[0]):
			err = errInputTaken
		default:
			err = c.putStream(fsys.NewFS(adopting{vol, owner.Owner}), sources[0], args[2])
		}
		if volumeIsFull(err) {
			return fmt.Errorf("%s; 'inodefs resize' makes the image larger", cli.Message(err))
		}
		return err
	})
}

func isStream(source string) bool {
	return source == "-" && !hostSide.has(source) || descriptorPath.MatchString(source) && !hostSide.isDir(source)
}

// putStream gives a file new contents in one step, once the stream has ended.
func (c *copying) putStream(files *fsys.FS, source, dest string) (err error) {
	if imageSide(files).isDir(dest) {
		return fmt.Errorf("%s: %w; a stream has no name, so give the new file's, as in %s", dest, syscall.EISDIR, path.Join(dest, "NAME"))
	}
	stream := os.Stdin
	if source != "-" && source != "/dev/stdin" {
		if stream, err = os.Open(source); err != nil {
			return err
		}
		defer cli.Close(stream, &err)
	}
	ctx, stop := cli.Interruptible(c.cmd.Context())
	defer stop()
	session := shell.New(shell.Config{FS: files})
	defer cli.Close(session, &err)
	if err := c.store(ctx, session, stream, dest); err != nil {
		return cli.Interrupted(ctx, err, dest+" is as it was; send the whole stream again")
	}
	if c.verbose {
		fmt.Fprintln(c.cmd.OutOrStdout(), source)
	}
	if owner := c.opts.Owner; owner != nil {
		return files.Chown(dest, int(owner.UID), int(owner.GID))
	}
	return nil
}

func (c *copying) store(ctx context.Context, session *shell.Session, stream *os.File, dest string) error {
	stderr, total := c.cmd.ErrOrStderr(), int64(0)
	if info, err := stream.Stat(); err == nil && info.Mode().IsRegular() {
		total = info.Size()
	}
	if cli.IsTerminal(stream) {
		cli.Report(c.cmd, errors.New("type the contents, and end them with Ctrl-D"))
		stderr = io.Discard
	}
	stages := cli.NewStages(stderr, c.cmd.Name(), "for its input")
	defer stages.Done()
	var done int64
	return session.Store(ctx, dest, io.TeeReader(cli.Stream(ctx, stream), counter(func(n int64) {
		done += n
		stages.Show(c.cmd.Name(), done, total)
	})))
}

// A counter is told the length of each write.
type counter func(int64)

func (count counter) Write(p []byte) (int, error) {
	count(int64(len(p)))
	return len(p), nil
}

// volumeIsFull reports whether a larger image would have had room.
func volumeIsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) && !errors.Is(err, disk.ErrHostFull) && !errors.Is(err, fsys.ErrNoInodes)
}
