package main

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newSnapshot) }

func newSnapshot() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot",
		Short: "Make, list, compare and delete snapshots, or go back to one",
		Long: `A snapshot is the volume as it was at one instant. It is kept inside the image, and
takes space only as the volume changes. Read one with --snapshot NAME, or mount it
with -o snapshot=NAME. All but rollback work while the image is mounted or served.`,
		Args:                       cobra.ArbitraryArgs,
		SuggestionsMinimumDistance: 2,
		RunE:                       runRoot,
	}
	cmd.Flags().SetInterspersed(false) // a mistyped command is blamed before its flags are
	for _, sub := range []*cobra.Command{newSnapshotCreate(), newSnapshotList(), newSnapshotDelete(), newSnapshotDiff(), newSnapshotRollback()} {
		cmd.AddCommand(withLogging(sub))
	}
	return cmd
}

// usesHistory completes a command whose first argument is an image. run gets that
// image's history, and all of the arguments.
func usesHistory(cmd *cobra.Command, opts fsys.Options, run func(history *image.History, args []string) error) *cobra.Command {
	var img image.Flags
	img.Register(cmd.Flags())
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		history, err := img.OpenHistory(args[0], opts)
		if err != nil {
			return err
		}
		defer cli.Close(history, &err)
		return run(history, args)
	}
	return cmd
}

func newSnapshotCreate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create IMAGE [NAME]",
		Short: "Make a snapshot",
		Long: `Make a snapshot that holds every write which has returned, and print its name.
NAME has up to 255 bytes and no slash. The default is the time in UTC.`,
		Example: "  inodefs snapshot create work.img\n  inodefs snapshot create work.img before-upgrade",
		Args:    cli.Args("IMAGE", "[NAME]"),
	}
	return usesHistory(cmd, fsys.Options{Holder: "inodefs snapshot create"}, func(history *image.History, args []string) (err error) {
		var made fsys.Snapshot
		if len(args) > 1 {
			made, err = history.CreateSnapshot(args[1])
		} else {
			made, err = createByTime(history)
		}
		if err != nil {
			return image.Explain(args[0], err)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), cli.Escaper(cmd.OutOrStdout())(made.Name))
		return err
	})
}

// createByTime numbers the snapshots that follow the first of one second.
func createByTime(history *image.History) (fsys.Snapshot, error) {
	now := time.Now().UTC().Format(time.RFC3339)
	made, err := history.CreateSnapshot(now)
	for n := 2; errors.Is(err, fs.ErrExist); n++ {
		made, err = history.CreateSnapshot(fmt.Sprint(now, "-", n))
	}
	return made, err
}

// A listedSnapshot is as list --json has it.
type listedSnapshot struct {
	Name string    `json:"name"`
	Time time.Time `json:"time,omitzero"`
	Size int64     `json:"size"`
}

func newSnapshotList() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list IMAGE",
		Aliases: []string{"ls"},
		Short:   "List the snapshots",
		Long:    "List the snapshots, oldest first, each with its time and the space that deleting it would free.",
		Example: "  inodefs snapshot list work.img\n  inodefs snapshot list --json work.img",
		Args:    cli.Args("IMAGE"),
	}
	asJSON := cmd.Flags().Bool("json", false, "write one JSON object")
	return usesHistory(cmd, fsys.Options{ReadOnly: true}, func(history *image.History, args []string) error {
		list, err := listSnapshots(history)
		if err != nil {
			return image.Explain(args[0], err)
		}
		out := cmd.OutOrStdout()
		if *asJSON {
			return cli.WriteJSON(out, map[string][]listedSnapshot{"snapshots": list})
		}
		_, err = fmt.Fprint(out, snapshotTable(list, cli.Escaper(out)))
		return err
	})
}

func listSnapshots(history *image.History) ([]listedSnapshot, error) {
	snapshots, err := history.Snapshots()
	if err != nil {
		return nil, err
	}
	list := []listedSnapshot{}
	for _, s := range snapshots {
		size, err := history.SnapshotSize(s.Name)
		if errors.Is(err, fs.ErrNotExist) { // it has been deleted meanwhile
			continue
		} else if err != nil {
			return nil, err
		}
		list = append(list, listedSnapshot{s.Name, cli.JSONTime(s.Time), size})
	}
	return list, nil
}

func snapshotTable(list []listedSnapshot, escape func(string) string) string {
	width := 0
	for _, s := range list {
		width = max(width, len([]rune(escape(s.Name))))
	}
	var text strings.Builder
	for _, s := range list {
		fmt.Fprintf(&text, "%-*s  %s  %10s\n", width, escape(s.Name), s.Time.Local().Format(time.DateTime+" MST"), cli.FormatSize(s.Size))
	}
	return text.String()
}

func newSnapshotDelete() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "delete IMAGE NAME...",
		Aliases: []string{"rm"},
		Short:   "Delete snapshots",
		Long: `Delete snapshots, and free what only they held. That works on a full volume.
One that is mounted or being read is refused, and the rest are still deleted.`,
		Example: "  inodefs snapshot delete work.img monday tuesday",
		Args:    cli.Args("IMAGE", "NAME..."),
	}
	return usesHistory(cmd, fsys.Options{Holder: "inodefs snapshot delete"}, func(history *image.History, args []string) error {
		failures := cli.Failures{Cmd: cmd}
		for _, name := range args[1:] {
			if err := history.DeleteSnapshot(name); err != nil {
				failures.Add(image.Explain(args[0], err))
			}
		}
		return failures.Err()
	})
}
