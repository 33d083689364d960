package main

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/fsys"
)

// withCompletion makes a command complete what its usage line and its help describe.
func withCompletion(cmd *cobra.Command) *cobra.Command {
	if params := paramsOf(cmd); len(params) > 1 && params[0] == "IMAGE" && cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = completeArgument
	}
	if cmd.Flags().Lookup("options") != nil {
		_ = cmd.RegisterFlagCompletionFunc("options", completeMountOption) // the flag exists, and has none
	}
	if cmd.Flags().Lookup("snapshot") != nil {
		_ = cmd.RegisterFlagCompletionFunc("snapshot", completeSnapshot) // likewise
	}
	for _, sub := range cmd.Commands() {
		withCompletion(sub)
	}
	return cmd
}

func completeArgument(cmd *cobra.Command, args []string, word string) ([]string, cobra.ShellCompDirective) {
	params := paramsOf(cmd)
	inImage := func(param string) bool { return slices.Contains([]string{"PATH", "SOURCE", "DEST"}, param) }
	switch param := params[min(len(args), len(params)-1)]; {
	case len(args) >= len(params) && !strings.Contains(cmd.Use, "..."), param == "SIZE":
		return nil, cobra.ShellCompDirectiveNoFileComp
	case slices.Contains([]string{"NAME", "FROM", "TO"}, param):
		if cmd.Name() == "create" {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return completeSnapshot(cmd, args, word)
	case cmd.Name() == "backup": // its DEST is an image
	case param == "DIR":
		return nil, cobra.ShellCompDirectiveFilterDirs
	case len(args) > 1 && inImage(params[1]) != inImage(param):
		// One more source or the destination: only the word can tell.
		if strings.HasPrefix(word, "/") || word == "" && inImage(param) {
			if paths, directive := completePath(cmd, args[0], word); len(paths) > 0 {
				return paths, directive
			}
		}
	case inImage(param):
		return completePath(cmd, args[0], word)
	}
	return nil, cobra.ShellCompDirectiveDefault
}

// completePath offers the paths in an image that begin with word.
func completePath(cmd *cobra.Command, name, word string) (paths []string, _ cobra.ShellCompDirective) {
	peek(cmd, name, func(vol *image.Volume) {
		session := shell.New(shell.Config{FS: fsys.NewFS(vol)})
		paths = session.Paths(cmp.Or(word, "/"))
		_ = session.Close() // it only read
	})
	// A name with a control character would break the list, or drive the terminal.
	paths = slices.DeleteFunc(paths, func(path string) bool { return cli.Escape(path) != path })
	return paths, unlessFinished(paths, "/")
}

// peek opens an image for a completion, if that can be done with no wait for a network
// and no word to the user.
func peek(cmd *cobra.Command, name string, look func(*image.Volume)) {
	if image.IsRemote(name) {
		return
	}
	if vol, err := placeOf(cmd).Open(name, quietly); err == nil {
		look(vol)
		_ = vol.Close() // nothing was written
	}
}

var quietly = fsys.Options{ReadOnly: true, Report: func(error) {}}

// placeOf returns the flags on an unfinished command line that lead to its volume.
func placeOf(cmd *cobra.Command) *image.Flags {
	img := image.Flags{Sealed: true} // completing must neither ask for a passphrase nor run a command
	own := pflag.NewFlagSet("", pflag.ContinueOnError)
	img.Register(own)
	img.RegisterSnapshot(own)
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		_ = own.Set(flag.Name, flag.Value.String()) // the others do not concern the image
	})
	return &img
}

// completeSnapshot offers the snapshots of the image, if that has been named.
func completeSnapshot(cmd *cobra.Command, args []string, word string) (names []string, _ cobra.ShellCompDirective) {
	if len(args) == 0 || image.IsRemote(args[0]) {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	if history, err := placeOf(cmd).OpenHistory(args[0], quietly); err == nil {
		snapshots, _ := history.Snapshots() // a damaged list offers what it can
		_ = history.Close()                 // nothing was written
		for _, s := range snapshots {
			if strings.HasPrefix(s.Name, word) && cli.Escape(s.Name) == s.Name {
				names = append(names, s.Name)
			}
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// unlessFinished lets the shell add a space, unless a choice ends in more.
func unlessFinished(choices []string, more string) cobra.ShellCompDirective {
	if slices.ContainsFunc(choices, func(choice string) bool { return strings.HasSuffix(choice, more) }) {
		return cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
	}
	return cobra.ShellCompDirectiveNoFileComp
}

// These match the first column of the table in mount's help, and a word in that.
var (
	optionColumn = regexp.MustCompile(`(?m)^  (\S+(?: \S+)*)`)
	optionWord   = regexp.MustCompile(`(?:^|, ?)([a-z_-]+=?)`)
)

// completeMountOption completes the last option of a list.
func completeMountOption(cmd *cobra.Command, _ []string, list string) (choices []string, _ cobra.ShellCompDirective) {
	mount, _, _ := cmd.Root().Find([]string{"mount"})
	earlier := list[:strings.LastIndex(list, ",")+1]
	for _, column := range optionColumn.FindAllStringSubmatch(mount.Long, -1) {
		for _, word := range optionWord.FindAllStringSubmatch(column[1], -1) {
			if choice := earlier + word[1]; strings.HasPrefix(choice, list) {
				choices = append(choices, choice)
			}
		}
	}
	return choices, unlessFinished(choices, "=")
}
