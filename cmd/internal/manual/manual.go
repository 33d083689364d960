// Package manual writes a program's manual pages and shell completions from its
// commands, so that neither can disagree with --help.
//
// It is linked only into programs built with the tag "manual", which write
// these files instead of doing their work.
package manual

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

// Write puts a program's files under share, laid out as /usr/share is.
func Write(root *cobra.Command, share string) error {
	files := map[string]string{}
	for _, cmd := range family(root) {
		files["man/man"+section(cmd)+"/"+pageName(cmd)+"."+section(cmd)] = page(cmd)
	}
	if name := root.Name(); !isHelper(root) {
		var bash, zsh, fish strings.Builder
		if err := errors.Join(root.GenBashCompletionV2(&bash, true), root.GenZshCompletion(&zsh), root.GenFishCompletion(&fish, true)); err != nil {
			return err
		}
		files["bash-completion/completions/"+name] = bash.String()
		files["zsh/site-functions/_"+name] = zsh.String()
		files["fish/vendor_completions.d/"+name+".fish"] = fish.String()
	}
	for name, text := range files {
		path := filepath.Join(share, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// family returns a command and all that are below it.
func family(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range subcommands(cmd) {
		all = append(all, family(sub)...)
	}
	return all
}

// subcommands leaves out those that are hidden, and help.
func subcommands(cmd *cobra.Command) []*cobra.Command {
	var shown []*cobra.Command
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			shown = append(shown, sub)
		}
	}
	return shown
}

// isHelper reports whether a program is one that mkfs, fsck or mount runs.
func isHelper(cmd *cobra.Command) bool { return strings.Contains(cmd.Root().Name(), ".") }

func section(cmd *cobra.Command) string {
	if isHelper(cmd) {
		return "8"
	}
	return "1"
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }
