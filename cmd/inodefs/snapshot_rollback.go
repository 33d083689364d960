package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
)

func newSnapshotRollback() *cobra.Command {
	var img image.Flags
	var force bool
	cmd := &cobra.Command{
		Use:   "rollback IMAGE NAME",
		Short: "Make the volume what it was at a snapshot",
		Long: `Make the volume what it was at a snapshot, which stays. Every change since then is
lost. The snapshot is verified first, and a damaged one is refused. The image must
not be mounted.`,
		Example: "  inodefs snapshot rollback work.img before-upgrade",
		Args:    cli.Args("IMAGE", "NAME"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			vol, err := openForCommand(&img, args[0], fsys.Options{Holder: "inodefs snapshot rollback"})
			if err != nil {
				return image.SuggestInstead(err, "'inodefs get --snapshot' copies files out of a snapshot meanwhile")
			}
			defer vol.Finish(&err)
			engine, ok := vol.Volume.(*fsys.Engine)
			if !ok {
				return fmt.Errorf("%s: a MINIX volume has no snapshots", args[0])
			}
			if err = vetRollback(cmd, engine, args[1], force); err == nil {
				err = engine.Rollback(args[1], fsys.RollbackOptions{DeleteLater: force})
			}
			if err != nil {
				return image.Explain(args[0], err)
			}
			return nil
		},
	}
	img.Register(cmd.Flags())
	cmd.Flags().BoolVarP(&force, "force", "f", false, "delete the snapshots that are later than NAME")
	return cmd
}

// vetRollback refuses what it can before the check, which may be long.
func vetRollback(cmd *cobra.Command, engine *fsys.Engine, name string, force bool) (err error) {
	dev, err := engine.OpenSnapshot(name)
	if err != nil {
		return err
	}
	defer cli.Close(dev, &err)
	list, err := engine.Snapshots()
	if err != nil {
		return err
	}
	later := list[1+slices.IndexFunc(list, func(s fsys.Snapshot) bool { return s.Name == name }):]
	if len(later) > 0 && !force {
		return fmt.Errorf("rolling back to %q would delete %s, from %q on; --force does that",
			name, cli.Count(len(later), "later snapshot", "later snapshots"), later[0].Name)
	}
	report, err := checkWithProgress(cmd.Context(), dev.Info().Name, dev, check.Options{Data: true}, cmd.ErrOrStderr())
	if err == nil && len(report.Faults) > 0 {
		err = fmt.Errorf("snapshot %q is damaged (%v); 'inodefs get --snapshot' saves what is whole", name, report.Faults[0])
	}
	return err
}
