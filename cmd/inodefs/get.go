package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newGet) }

func newGet() *cobra.Command {
	c := &copying{cmd: &cobra.Command{
		Use:   "get IMAGE PATH... HOSTPATH",
		Short: "Copy files or trees out of an image",
		Long: `Copy files or trees out of an image, as cp -a does. If HOSTPATH is a folder the
copies go into it; otherwise HOSTPATH becomes the copy. / and DIRECTORY/. stand
for the contents. Nothing in the image can make a file land outside HOSTPATH.`,
		Example: "  inodefs get disk.img /notes.txt /todo.txt .\n  inodefs get disk.img / everything --exclude '*.o'",
		Args:    cli.Args("IMAGE", "PATH...", "HOSTPATH"),
	}}
	c.exclude.register(c.cmd)
	c.registerVerbose()
	return readsImage(c.cmd, func(files *fsys.FS, args []string) error {
		const useCat = "'inodefs cat' writes to standard output"
		dest := args[len(args)-1]
		if descriptorPath.MatchString(dest) && !hostSide.isDir(dest) {
			return cli.Usagef("get makes files, and %s is a stream; %s", dest, useCat)
		}
		surprising := dest == "-" && !hostSide.isDir(dest)
		err := c.across(imageSide(files), hostSide, args)
		if surprising && err == nil && hostSide.has(dest) {
			cli.Report(c.cmd, errors.New(`warning: made a file named "-"; `+useCat))
		}
		return err
	})
}
