package main

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/mkfs"
)

func init() { register(newMkfs) }

// A mkfsCommand is one run of mkfs.
type mkfsCommand struct {
	*cobra.Command
	image  image.Flags
	size   cli.Size
	inodes countFlag
	label  string
	uuid   uuidFlag
	from   string
	owner  ownerFlag
	mode   modeFlag
	force  bool
	quiet  bool

	exclude excludeFlag

	encryption mkfsEncryption

	epoch time.Time // SOURCE_DATE_EPOCH, or zero
}

func newMkfs() *cobra.Command {
	m := &mkfsCommand{}
	m.Command = &cobra.Command{
		Use:   "mkfs IMAGE [SIZE]",
		Short: "Make an image, empty or from a folder, a tar or another image",
		Long: `Make an image, empty or from a folder, a tar or another image.

A file is created if there is none, and takes space on the host only as it fills.
Without a size the volume takes the size that IMAGE has; a new file gets 1G, or
with --from a size that fits. With SOURCE_DATE_EPOCH set, equal trees give
identical images, unless they are encrypted.`,
		Example: `  inodefs mkfs disk.img 10G --label work
  inodefs mkfs secret.img --encrypt
  inodefs mkfs root.img --from rootfs.tar.zst
  SOURCE_DATE_EPOCH=1700000000 inodefs mkfs app.img --from build --owner 0:0`,
		Args: cli.Args("IMAGE", "[SIZE]"),
		RunE: func(_ *cobra.Command, args []string) error { return m.run(args) },
	}
	flags := m.Flags()
	m.image.Register(flags)
	flags.Var(&m.size, "size", "the volume's size, such as 64M or 1.5G; the same as SIZE")
	flags.Var(&m.inodes, "inodes", "make room for N files (default one for each 8 KiB)")
	flags.StringVarP(&m.label, "label", "L", "", "a `NAME` for the volume, of up to 64 bytes")
	flags.Var(&m.uuid, "uuid", "the volume's UUID (default random)")
	flags.StringVar(&m.from, "from", "", "fill it from `SOURCE`: a folder, a tar (plain or compressed; - is standard input) or an image")
	flags.Var(&m.owner, "owner", "the owner of the root directory (default you), and with --from of every file")
	flags.Var(&m.mode, "mode", "the root directory's permissions, in octal (default 755, or the source's)")
	m.registerEncryption()
	flags.BoolVarP(&m.force, "force", "f", false, "erase whatever IMAGE holds")
	flags.BoolVarP(&m.quiet, "quiet", "q", false, "print no summary, and show no progress")
	m.exclude.register(m.Command)
	return m.Command
}

func (m *mkfsCommand) run(args []string) (err error) {
	name := args[0]
	if err := takeSize(m.Command, args); err != nil {
		return err
	}
	opts, err := m.options()
	if err != nil {
		return err
	}
	if err := cmp.Or(m.vetEncryption(), m.checkSource(name)); err != nil {
		return err
	}
	target, err := m.image.OpenTarget(name, int64(m.size), m.force)
	if err != nil {
		return err
	}
	defer cli.Close(target, &err)
	defer func() {
		if err == nil {
			m.warnOfEncryption(name, target)
		}
	}()

	var sb *layout.Superblock
	if m.from != "" {
		sb, err = m.build(name, target, opts)
	} else {
		size := cmp.Or(target.Size, image.DefaultSize)
		sb, err = m.format(name, target, size, m.seeded(opts, size))
	}
	if err != nil || m.quiet {
		return err
	}
	_, err = fmt.Fprintf(m.OutOrStdout(), "%s: %s, %d inodes, UUID %s\n", cli.Escape(name),
		cli.FormatSize(layout.Addr(sb.Blocks).Offset()), sb.Inodes, image.FormatUUID(sb.UUID))
	return err
}

// format makes an empty volume.
func (m *mkfsCommand) format(name string, target *image.Target, size int64, opts mkfs.Options) (*layout.Superblock, error) {
	defer cli.Waiting(m.progressOut(), name, "for the new volume to be written")()
	return target.Format(size, opts)
}

// progressOut returns where progress and waits are shown.
func (m *mkfsCommand) progressOut() io.Writer {
	if m.quiet {
		return io.Discard
	}
	return m.ErrOrStderr()
}

// options vets the flags and the environment, before anything is touched.
func (m *mkfsCommand) options() (opts mkfs.Options, err error) {
	given := m.Flags().Changed
	switch {
	case given("size") && m.size < layout.MinBlocks*layout.BlockSize:
		return opts, cli.Usagef("--size %s is too small: the smallest is 1M", cli.FormatSize(int64(m.size)))
	case given("from") && m.from == "":
		return opts, cli.Usagef("--from needs a folder, a tar or an image")
	case m.from == "" && len(m.exclude) > 0:
		return opts, cli.Usagef("--exclude needs --from")
	}
	if err := vetLabel(m.label); err != nil {
		return opts, err
	}
	if m.epoch, err = sourceDateEpoch(); err != nil {
		return opts, err
	}
	opts = image.DefaultOptions()
	opts.Inodes, opts.Label, opts.UUID, opts.Time = uint64(m.inodes), m.label, m.uuid, m.epoch
	if m.owner.Owner != nil {
		opts.UID, opts.GID = m.owner.UID, m.owner.GID
	}
	if m.mode.set {
		opts.Mode = m.mode.Mode
	}
	return opts, nil
}

// seeded makes what would be random follow from the command line, if the
// result is to be reproducible.
func (m *mkfsCommand) seeded(opts mkfs.Options, size int64) mkfs.Options {
	if !m.epoch.IsZero() {
		opts.Seed = fmt.Appendf(nil, "%d %d %d %q %x %q %o",
			m.epoch.Unix(), size, m.inodes, m.label, opts.UUID, m.owner.String(), opts.Mode)
	}
	return opts
}
