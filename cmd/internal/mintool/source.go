// Package mintool is the two classic MINIX commands, minls and minget.
//
// Both find one file in a volume, which they never write. Unlike inodefs, they
// take a partition of an MBR only if its type is MINIX's.
package mintool

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// options are the flags that the commands share.
type options struct {
	image   image.Flags
	verbose bool
}

// A source is the file that a command was asked about.
type source struct {
	minix.Inode
	volume *minix.Volume
	image  string
	path   string // from the root
}

// complete gives cmd what the commands share. Its arguments have these names,
// of which the first two are the image and the path that run is called with.
func complete(cmd *cobra.Command, names []string, run func(src *source, args []string) error) *cobra.Command {
	var opts options
	flags := cmd.Flags()
	flags.BoolVarP(&opts.verbose, "verbose", "v", false, "print the partition tables, superblock and inode on standard error")
	flags.VarP(&opts.image.Partition, "partition", "p", "select a partition, counting from 0 (default: none)")
	flags.VarP(&opts.image.Subpartition, "subpartition", "s", "select a subpartition of it (default: none)")
	flags.Var(&opts.image.Offset, "offset", "where in the image the disk begins")
	opts.image.Key.Register(flags, "", "the passphrase of an encrypted image")

	cli.AddVersion(cmd)
	cmd.DisableFlagsInUseLine, cmd.CompletionOptions.DisableDefaultCmd = true, true
	cmd.Args = cobra.ArbitraryArgs
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) == 0 {
			cmd.PrintErr(cmd.UsageString())
			return cli.Exit(2, nil)
		}
		if err := cli.Args(names...)(cmd, args); err != nil {
			return err
		}
		dev, err := opts.image.OpenDevice(args[0], disk.FileOptions{ReadOnly: true})
		if err != nil {
			return err
		}
		defer cli.Close(dev, &err)

		var details strings.Builder
		src := &source{image: args[0], path: "/"}
		if len(args) > 1 {
			src.path = rooted(args[1])
		}
		err = src.find(dev, &details)
		if opts.verbose {
			cmd.PrintErr(details.String())
		}
		if err != nil {
			return err
		}
		return run(src, args)
	}
	return cmd
}

// rooted makes a path absolute and drops its spare slashes, but for a last one,
// which asks for a directory.
func rooted(path string) string {
	path = "/" + path
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// find opens the volume and looks the path up, describing what it reads.
func (s *source) find(dev *image.Device, details *strings.Builder) error {
	if err := s.open(dev, details); err != nil {
		return fmt.Errorf("%s: %w", s.image, err)
	}
	info, err := fsys.NewFS(s.volume).Lstat(s.path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err == nil {
		s.Inode, err = s.volume.Inode(fsys.AttrOf(info).Ino)
	}
	if err != nil {
		return s.failed(err)
	}
	describeInode(details, s.Inode)
	return nil
}

func (s *source) open(dev *image.Device, details *strings.Builder) (err error) {
	for level, c := range dev.Choices {
		noun := [...]string{"partition", "subpartition"}[level]
		describeTable(details, noun, c.Table)
		if kind := c.Table.Slots[c.Index].Type; c.Table.Scheme == disk.MBR && kind != disk.TypeMinix {
			return fmt.Errorf("%s %d is not a MINIX partition: its type is %s, not %s", noun, c.Index, kind, disk.TypeMinix)
		}
	}
	if s.volume, err = minix.Open(dev, fsys.Options{}); errors.Is(err, minix.ErrNotMinix) {
		return dev.ListPartitions(err)
	} else if err != nil {
		return err
	}
	describeSuperblock(details, s.volume.Superblock())
	return nil
}

func (s *source) failed(err error) error { return fmt.Errorf("%s: %s: %w", s.image, s.path, err) }
