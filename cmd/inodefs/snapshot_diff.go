package main

import (
	"bufio"
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/backup"
)

var changeSigns = map[backup.ChangeKind]string{backup.Added: "+", backup.Removed: "-", backup.Changed: "M"}

func newSnapshotDiff() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff IMAGE FROM [TO]",
		Short: "List the paths that differ between two snapshots",
		Long: `List the paths that were added (+), removed (-) or changed (M) between the snapshots
FROM and TO. With no TO, compare with the volume as it is now. The path of a
directory ends with a slash.`,
		Example: "  inodefs snapshot diff work.img monday\n  inodefs snapshot diff work.img monday tuesday",
		Args:    cli.Args("IMAGE", "FROM", "[TO]"),
	}
	return usesHistory(cmd, fsys.Options{ReadOnly: true}, func(history *image.History, args []string) error {
		if err := writeDiff(cmd, history, args[1:]); err != nil {
			return image.Explain(args[0], err)
		}
		return nil
	})
}

func writeDiff(cmd *cobra.Command, history *image.History, names []string) (err error) {
	from, err := history.OpenSnapshot(names[0])
	if err != nil {
		return err
	}
	defer cli.Close(from, &err)
	var to disk.Device
	if len(names) > 1 {
		to, err = history.OpenSnapshot(names[1])
	} else {
		to, err = history.OpenInstant()
	}
	if err != nil {
		return err
	}
	defer cli.Close(to, &err)

	out, escape := bufio.NewWriter(cmd.OutOrStdout()), cli.Escaper(cmd.OutOrStdout())
	err = backup.Diff(cmd.Context(), from, to, func(c backup.Change) error {
		if c.Type == fsys.TypeDir && c.Path != "/" {
			c.Path += "/"
		}
		_, err := fmt.Fprintln(out, changeSigns[c.Kind], escape(c.Path))
		return err
	})
	return cmp.Or(err, out.Flush())
}
