package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newInfo) }

func newInfo() *cobra.Command {
	var img image.Flags
	var asJSON, unlock bool
	cmd := &cobra.Command{
		Use:     "info IMAGE",
		Short:   "Show an image's label, free space and layout",
		Example: "  inodefs info disk.img\n  inodefs info --json disk.img",
		Args:    cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			img.Sealed = !unlock && img.Key.Flag() == ""
			vol, err := img.Open(args[0], fsys.Options{ReadOnly: true})
			if sealed, ok := errors.AsType[*image.SealedError](err); ok {
				return writeHeader(cmd.OutOrStdout(), sealed.Header, asJSON)
			}
			if err != nil {
				return err
			}
			defer cli.Close(vol, &err)
			summary, err := image.Summarize(vol)
			if err != nil {
				return image.Explain(args[0], err)
			}
			out := cmd.OutOrStdout()
			if asJSON {
				return cli.WriteJSON(out, summary)
			}
			if _, err := io.WriteString(out, summaryText(summary)); err != nil {
				return err
			}
			return image.WriteLayout(out, vol)
		},
	}
	img.Register(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "write one JSON object")
	cmd.Flags().BoolVar(&unlock, "unlock", false, "ask for the passphrase of an encrypted image; with no key, only its header is shown")
	return cmd
}

func summaryText(s image.Summary) string {
	var text strings.Builder
	line := func(name, format string, args ...any) {
		fmt.Fprintf(&text, "%-11s %s\n", name, fmt.Sprintf(format, args...))
	}
	space := func(blocks uint64) string { return cli.FormatSize(int64(blocks) * s.BlockSize) }
	if s.Version == 0 {
		line("format", "%s", s.Format)
	} else {
		line("format", "%s, version %d", s.Format, s.Version)
		if s.Label != "" {
			line("label", "%s", cli.Escape(s.Label))
		}
		line("UUID", "%s", s.UUID)
		line("created", "%s", s.Created.Local().Format(time.DateTime+" MST"))
		line("size", "%s (%d bytes)", cli.FormatSize(s.Size), s.Size)
	}
	line("block size", "%d", s.BlockSize)
	line("blocks", "%d for files (%s), %d free (%s)", s.Blocks, space(s.Blocks), s.FreeBlocks, space(s.FreeBlocks))
	line("inodes", "%d, %d free", s.Inodes, s.FreeInodes)
	if s.Snapshots > 0 {
		line("snapshots", "%d, holding %s (%s)", s.Snapshots, cli.Count(int(s.SnapshotBlocks), "block", "blocks"), space(s.SnapshotBlocks))
	}
	if s.Encryption != nil {
		text.WriteString(headerText(*s.Encryption))
	}
	if len(s.Layout) > 0 {
		text.WriteString("\n")
	}
	return text.String()
}
