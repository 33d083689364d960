package main

import (
	"context"
	"io"
	"os"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/outfile"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

func init() { register(newExport) }

func newExport() *cobra.Command {
	c := &copying{cmd: &cobra.Command{
		Use:   "export IMAGE [PATH]",
		Short: "Write a tree of an image as a tar",
		Long: `Write a tree of an image, by default all of it, as a tar on standard output.
Members are named from PATH, as ./NAME. Owners, times to the nanosecond, links,
devices, extended attributes, ACLs and holes are kept, as GNU tar records them.`,
		Example: `  inodefs export disk.img | zstd > disk.tar.zst
  inodefs export disk.img /project --output project.tar --exclude .git`,
		Args: cli.Args("IMAGE", "[PATH]"),
	}}
	flags := c.cmd.Flags()
	c.exclude.register(c.cmd)
	output := flags.StringP("output", "o", "-", "write to `FILE`, which is replaced only by a whole tar")
	flags.BoolVar(&c.opts.FillHoles, "no-sparse", false, "write holes as zeros, for a tar such as busybox's")
	return readsImage(c.cmd, func(files *fsys.FS, args []string) error {
		top := pathOrRoot(args)
		write := func(ctx context.Context, w io.Writer) error {
			return c.run(ctx, args[0], transfer.ToTar(w), namedSource{transfer.FromFS(files, top), top})
		}
		stream := func(w io.Writer) error {
			if cli.IsTerminal(w) {
				return cli.Usagef("a tar is not written to a terminal: give --output FILE, or send it to a pipe")
			}
			ctx, stop := cli.Interruptible(c.cmd.Context())
			defer stop()
			return cli.Interrupted(ctx, write(ctx, w), "the tar is cut short, and the image unchanged; run the command again")
		}
		switch *output {
		case "":
			return cli.Usagef("--output needs the name of a file")
		case "-":
			return stream(c.cmd.OutOrStdout())
		}
		if compressedName.MatchString(*output) {
			return cli.Usagef("%s: export does not compress; pipe it through a program that does", *output)
		}
		return outfile.Write(c.cmd.Context(), *output, args[0], outfile.Contents{
			Stream: stream,
			Fill:   func(ctx context.Context, file *os.File) error { return write(ctx, file) },
		})
	})
}

var compressedName = regexp.MustCompile(`\.(t?gz|t?bz2?|t?xz|t?zst|lz4?|lzma|zip)$`)
