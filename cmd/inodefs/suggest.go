package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk/layout"
)

// synonyms gives the command for each word that other tools have for its work.
var synonyms = map[string]string{
	"unmount": "umount", "fusermount": "umount",
	"format": "mkfs", "create": "mkfs", "new": "mkfs", "init": "mkfs",
	"list": "ls", "dir": "ls", "tree": "ls -R",
	"cp": "put or get", "copy": "put or get", "add": "put", "import": "put", "extract": "get", "tar": "export",
	"remove": "rm", "delete": "rm", "del": "rm", "rmdir": "rm", "move": "mv", "rename": "mv",
	"repair": "check --repair", "verify": "check --data", "scrub": "check --data",
	"grow": "resize", "shrink": "resize", "fstrim": "trim", "label": "tune",
	"du": "df", "free": "df", "filefrag": "stat", "version": "--version",
	"touch": "shell", "ln": "shell", "chmod": "shell", "chown": "shell",
}

// unknownCommand returns the error for a command line whose first word is no command.
func unknownCommand(root *cobra.Command, args []string) error {
	if len(args) > 1 {
		if cmd, _, _ := root.Find(args[1:2]); cmd != root && holdsVolume(args[0]) {
			return cli.Usagef("the command comes first, as in '%s'", commandLine(cmd, slices.Concat(args[:1], args[2:])...))
		}
	}
	if meant := nearestCommand(root, args[0]); meant != "" {
		return cli.Usagef("unknown command %q (did you mean %s?)", args[0], meant)
	}
	return cli.Usagef("unknown command %q", args[0])
}

// nearestCommand allows a short word one slip, since two would turn it into any other.
func nearestCommand(root *cobra.Command, typed string) string {
	if meant, ok := synonyms[strings.ToLower(typed)]; ok && !root.HasParent() {
		return meant
	}
	for slips := 1; slips <= min(len(typed)/2, 2); slips++ {
		root.SuggestionsMinimumDistance = slips
		if near := root.SuggestionsFor(typed); len(near) > 0 {
			return near[0]
		}
	}
	return ""
}

// withOrderHint makes a command that takes an image and then paths say so, if it fails
// because the image is among the paths.
func withOrderHint(cmd *cobra.Command) *cobra.Command {
	params, run := paramsOf(cmd), cmd.RunE
	if len(params) < 2 || params[0] != "IMAGE" || !slices.Contains([]string{"PATH", "HOSTPATH", "SOURCE", "DIR"}, params[1]) {
		return cmd
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if err == nil || cli.Message(err) == "" || image.IsRemote(args[0]) {
			return err
		}
		first, at := hostFile(args[0]), slices.IndexFunc(args, holdsVolume)
		if at < 1 || first != nil && !first.IsDir() && !errors.Is(err, layout.ErrNotImage) {
			return err
		}
		ordered := slices.Concat(args[at:at+1], args[:at], args[at+1:])
		problem := "is not an image"
		if hostSide.isDir(args[0]) {
			problem = "is a directory"
		}
		return fmt.Errorf("%s %s; the image comes first, as in '%s'", args[0], problem, commandLine(cmd, ordered...))
	}
	return cmd
}

// paramsOf returns the names of the arguments in a command's usage line.
func paramsOf(cmd *cobra.Command) (names []string) {
	for _, word := range strings.Fields(cmd.Use)[1:] {
		names = append(names, strings.Trim(word, "[.]"))
	}
	return names
}

// holdsVolume reports whether a name is that of a regular file which begins as an image does.
func holdsVolume(name string) bool {
	if info := hostFile(name); info == nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }() // it was only read
	header := make([]byte, layout.HeaderSize)
	_, err = io.ReadFull(file, header)
	return err == nil && layout.HasMagic(header)
}

var plainWord = regexp.MustCompile(`^[\pL\pN_@%+=:,./-]+$`)

// commandLine returns a command as it could be typed.
func commandLine(cmd *cobra.Command, args ...string) string {
	words := []string{cmd.CommandPath()}
	for _, arg := range args {
		if !plainWord.MatchString(arg) {
			arg = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "$", `\$`, "`", "\\`").Replace(arg) + `"`
		}
		words = append(words, arg)
	}
	return strings.Join(words, " ")
}
