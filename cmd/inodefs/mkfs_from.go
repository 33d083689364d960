package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
	"github.com/inodefs/inodefs/mkfs"
)

// checkSource refuses a source that is missing, or that formatting would erase.
func (m *mkfsCommand) checkSource(name string) (err error) {
	var source fs.FileInfo
	switch {
	case m.from == "":
		return nil
	case m.from == "-" && cli.IsTerminal(os.Stdin):
		return cli.Usagef("--from - reads a tar from standard input, which is a terminal")
	case m.from == "-":
		source, err = os.Stdin.Stat()
	case !image.IsRemote(m.from):
		source, err = os.Stat(m.from)
	}
	if err == nil && (m.from == name || os.SameFile(source, hostFile(name))) {
		return fmt.Errorf("%s: an image cannot be made from itself; give the new one another name", name)
	}
	return err
}

// build formats the target and fills it from the source. The source is gone
// through once before the target is changed.
func (m *mkfsCommand) build(name string, target *image.Target, opts mkfs.Options) (_ *layout.Superblock, err error) {
	ctx, stop := cli.Interruptible(m.Context())
	defer stop()
	state := name + " is as it was; run the command again"
	defer func() { err = cli.Interrupted(ctx, err, state) }()
	src, closer, err := openSource(ctx, m.from, &m.encryption.source)
	if err != nil {
		return nil, err
	}
	defer cli.Close(closer, &err)
	vol, _ := closer.(*image.Volume)
	if err := m.vetSource(vol); err != nil {
		return nil, err
	}
	surveyed := cli.Waiting(m.progressOut(), m.from, "for its files to be listed")
	tree, err := mkfs.Survey(ctx, src, transfer.Options{
		Owner: m.owner.Owner, Epoch: m.epoch, Image: hostFile(name), Exclude: m.exclude.below(filepath.ToSlash(m.from)),
	})
	if surveyed(); err != nil {
		return nil, err
	}
	ample, err := tree.Size(opts)
	if err != nil {
		return nil, image.Explain(name, err)
	}
	size := target.Size
	if size == 0 || target.Refit {
		size = ample
	}

	progress := cli.NewProgress(m.progressOut(), "mkfs", tree.Totals.Bytes)
	defer progress.Done()
	tree.Copy.Progress, tree.Copy.Warn = progress.Add, warner(m.Command, progress)
	var sb *layout.Superblock
	if opts, err = tree.Options(ctx, size, m.seeded(opts, size)); err != nil {
		err = image.Explain(name, err)
	} else {
		state = name + " holds no volume; run the command again to build one"
		sb, err = target.Format(size, m.withRootMode(opts))
	}
	if volumeIsFull(err) && size < ample {
		err = fmt.Errorf("%s: %s is too small for %s; --size %dM holds it with room to spare",
			name, cli.FormatSize(size), m.from, ample>>20)
	}
	return sb, err
}

// withRootMode lets --mode override what the source says of its top directory.
func (m *mkfsCommand) withRootMode(opts mkfs.Options) mkfs.Options {
	if fill := opts.Fill; m.mode.set {
		opts.Fill = func(vol fsys.Volume) error {
			if err := fill(vol); err != nil {
				return err
			}
			_, err := vol.SetAttr(fsys.RootIno, fsys.Change{Fields: fsys.ChangeMode, Mode: m.mode.Mode})
			return err
		}
	}
	return opts
}

// openSource opens a folder, a tar or an image, told apart by what it holds.
func openSource(ctx context.Context, from string, img *image.Flags) (transfer.Source, io.Closer, error) {
	if from == "-" {
		archive, err := openArchive(ctx, os.Stdin, "standard input")
		return archive, archive, err
	}
	if info := hostFile(from); info != nil && info.IsDir() {
		return transfer.FromHost(from + "/."), closers{}, nil
	}
	notTar := transfer.ErrNotTar
	if !image.IsRemote(from) {
		file, err := os.Open(from)
		if err != nil {
			return nil, nil, err
		}
		archive, err := openArchive(ctx, file, from)
		if err == nil {
			return archive, closers{archive, file}, nil
		}
		_ = file.Close() // it was only read
		if info := hostFile(from); !errors.Is(err, transfer.ErrNotTar) || info == nil || info.Mode()&(fs.ModeNamedPipe|fs.ModeCharDevice) != 0 {
			return nil, nil, err
		}
		notTar = errors.Unwrap(err)
	}
	vol, err := openForCommand(img, from, fsys.Options{ReadOnly: true})
	if errors.Is(err, layout.ErrNotImage) {
		err = fmt.Errorf("%s: not a folder, not an image, and %w", from, notTar)
	} else if divided, ok := errors.AsType[*image.PartitionedError](err); ok {
		// The flags of mkfs choose a part of the new image, not of the source.
		err = fmt.Errorf("%s: %s: pipe 'inodefs export --partition N' into '--from -'", from, divided.Problem)
	}
	if err != nil {
		return nil, nil, err
	}
	return transfer.FromFS(fsys.NewFS(vol), "/"), vol, nil
}

func openArchive(ctx context.Context, r io.Reader, name string) (*transfer.Archive, error) {
	defer cli.Waiting(os.Stderr, name, "for the end of the tar")()
	return transfer.OpenArchive(ctx, r, name)
}

type closers []io.Closer

func (all closers) Close() (err error) {
	for _, c := range all {
		cli.Close(c, &err)
	}
	return err
}
