package main

import (
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// helpers are what the program is under the names that mkfs(8), fsck(8), mount(8)
// and umount(8) look for. Each is a subcommand, dressed in the flags that they pass.
var helpers = map[string]func() *cobra.Command{
	"mkfs.inodefs": newMkfsHelper,
	"fsck.inodefs": newFsckHelper,
}

// newProgram returns the command that the program is when run by that path.
func newProgram(path string) *cobra.Command {
	newHelper, ok := helpers[filepath.Base(path)]
	if !ok {
		return newRoot()
	}
	cmd := newHelper()
	cmd.Aliases, cmd.CompletionOptions.DisableDefaultCmd = nil, true
	cli.AddVersion(cmd)
	logFlags.Register(cmd.Flags())
	return withLogging(cmd)
}

// reletter gives the named flags other letters, or with "" none.
func reletter(cmd *cobra.Command, letters map[string]string) {
	flags := cmd.Flags()
	cmd.ResetFlags()
	flags.VisitAll(func(flag *pflag.Flag) {
		if letter, ok := letters[flag.Name]; ok {
			flag.Shorthand = letter
		}
		cmd.Flags().AddFlag(flag)
	})
}

func newMkfsHelper() *cobra.Command {
	cmd := newMkfs()
	cmd.Use = "mkfs.inodefs IMAGE [SIZE]"
	cmd.Long += "\n\nThis is 'inodefs mkfs' as mkfs(8) runs it. A SIZE with no unit is in KiB."
	cmd.Example = "  mkfs -t inodefs -L work disk.img 10G"
	reletter(cmd, map[string]string{"uuid": "U", "inodes": "N", "from": "d"})
	cmd.Flags().BoolP("verbose", "v", false, "ignored")

	format := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 1 && isNumber(args[1]) {
			args[1] += "K"
		}
		return format(cmd, args)
	}
	return cmd
}

func newFsckHelper() *cobra.Command {
	cmd := newCheck()
	cmd.Use = "fsck.inodefs IMAGE"
	cmd.Long += `

This is 'inodefs check' as fsck(8) runs it. Only -y repairs: what a crash leaves
needs no repair, and any other may lose data, so it is not done unasked at boot.`
	cmd.Example = "  fsck -t inodefs /srv/disk.img\n  fsck -t inodefs -y /srv/disk.img"
	flags := cmd.Flags()
	flags.BoolP("preen", "p", false, "the same as -n")
	flags.BoolP("auto", "a", false, "the same as -n")
	flags.BoolP("force", "f", false, "ignored, since no check is ever skipped")
	flags.BoolP("verbose", "v", false, "ignored")
	return cmd
}
