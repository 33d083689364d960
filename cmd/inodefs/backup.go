package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/backup"
)

func init() { register(newBackup) }

// A backupCommand is one run of backup.
type backupCommand struct {
	*cobra.Command
	image image.Flags
	force bool
}

func newBackup() *cobra.Command {
	b := &backupCommand{}
	b.Command = &cobra.Command{
		Use:   "backup IMAGE DEST",
		Short: "Copy an image as of one instant, even while it is mounted",
		Long: `Write a verified, sparse copy of the volume as it is at one instant, without its
snapshots. The copy is itself an image. IMAGE may be mounted or served meanwhile.
The copy of an encrypted image is encrypted, and has the same passphrases.

DEST is a file, or any other kind of IMAGE. An old file is replaced only once the
new one is complete. A device or a remote disk is written in place.`,
		Example: `  inodefs backup work.img /backups/work.img
  inodefs backup --force --snapshot monday work.img nbd://backups/work`,
		Args: cli.Args("IMAGE", "DEST"),
		RunE: func(_ *cobra.Command, args []string) error { return b.run(args[0], args[1]) },
	}
	b.image.Register(b.Flags())
	b.image.RegisterSnapshot(b.Flags())
	b.Flags().BoolVarP(&b.force, "force", "f", false, "replace whatever DEST holds")
	return b.Command
}

func (b *backupCommand) run(name, destName string) (err error) {
	source := hostFile(name)
	if name == destName || os.SameFile(source, hostFile(destName)) {
		return fmt.Errorf("%s: an image cannot be its own backup; give the copy another name", destName)
	}
	src, err := b.image.OpenInstant(name, fsys.Options{Holder: "inodefs backup"})
	if err != nil {
		return err
	}
	defer func() { _ = src.Close() }() // the copy has met any error of its reads

	// Nobody is to read the copy who cannot read the image.
	perm := fs.FileMode(0o600)
	if source != nil && source.Mode().IsRegular() {
		perm = source.Mode().Perm() &^ 0o111
	}
	ctx, stop := cli.Interruptible(b.Context())
	defer stop()
	dst, err := image.OpenDestination(destName, perm, b.force)
	if err != nil {
		return err
	}
	defer cli.Close(dst, &err)

	if err := dst.RefuseSource(&b.image, name, src); err != nil {
		return err
	}
	data, err := dst.Receiving(&b.image, name, src)
	if err != nil {
		return explainBackup(name, destName, dst.Device, err)
	}
	show, done := b.progress()
	err = backup.Copy(ctx, data, src.Device, backup.Options{Progress: show})
	if done(); err == nil {
		err = dst.Commit()
		if err == nil && dst.WasEncrypted && src.Container == nil {
			cli.Report(b.Command, fmt.Errorf("%s was encrypted, and this backup is not, since %s is not", destName, name))
		}
		return err
	}
	// The copy takes a view that has ended for a damaged one.
	if ended := src.Close(); ended != nil {
		err = ended
	}
	return cli.Interrupted(ctx, explainBackup(name, destName, dst.Device, err), "the backup was not made, and "+name+" is unchanged; run the command again")
}

// explainBackup names the image that an error is of, or both if it does not say.
func explainBackup(name, destName string, dst disk.Device, err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok && named.Path == dst.Info().Name {
		return image.Explain(destName, named.Err)
	}
	return image.Explain(name+" to "+destName, err)
}

// progress returns a backup.Options.Progress that draws a bar, and what clears it.
func (b *backupCommand) progress() (show func(done, total int64), clear func()) {
	bar, shown, of := cli.NewProgress(b.ErrOrStderr(), "backup", 0), int64(0), int64(0)
	return func(done, total int64) {
		if total != of || done < shown {
			bar.Done()
			bar, shown, of = cli.NewProgress(b.ErrOrStderr(), "backup", total), 0, total
		}
		done = min(done, total)
		bar.Add(done - shown)
		shown = done
	}, func() { bar.Done() }
}
