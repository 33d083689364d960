package main

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

func init() { register(newPut) }

func newPut() *cobra.Command {
	var img image.Flags
	cmd := &cobra.Command{
		Use:   "put IMAGE HOSTPATH PATH",
		Short: "Copy a file or a tree into an image",
		Long: `Copy a file or a tree into an image, as cp -a does. If PATH is a directory the
copy goes into it; otherwise PATH becomes the copy. FOLDER/. stands for a
folder's contents. A file that is there already is replaced only by a whole copy.`,
		Example: "  inodefs put disk.img notes.txt /\n  inodefs put disk.img src /project",
		Args:    cli.Args("IMAGE", "HOSTPATH", "PATH"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			vol, err := openForCommand(&img, args[0], fsys.Options{Holder: "inodefs put"})
			if err != nil {
				return image.SuggestInstead(err, "or copy the files there")
			}
			defer vol.Finish(&err)
			err = copyTree(cmd, args[0], transfer.ToFS(fsys.NewFS(vol), args[2]), transfer.FromHost(args[1]))
			if volumeIsFull(err) {
				return fmt.Errorf("%s; 'inodefs resize' makes the image larger", cli.Message(err))
			}
			return err
		},
	}
	img.Register(cmd.Flags())
	return cmd
}

func volumeIsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) && !errors.Is(err, disk.ErrHostFull)
}
