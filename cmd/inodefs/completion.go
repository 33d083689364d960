package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

func init() { register(newCompletion) }

// newCompletion replaces cobra's own, which prints its help in the place of the
// script, and succeeds, for a shell that it does not know.
func newCompletion() *cobra.Command {
	return &cobra.Command{
		Use:       "completion SHELL",
		Short:     "Print the completions for bash, zsh, fish or powershell",
		Example:   "  source <(inodefs completion bash)",
		Args:      cli.Args("SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root, out := cmd.Root(), cmd.OutOrStdout(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(out, true)
			case "zsh":
				return root.GenZshCompletion(out)
			case "fish":
				return root.GenFishCompletion(out, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(out)
			}
			return cli.Usagef("SHELL must be bash, zsh, fish or powershell, not %q", args[0])
		},
	}
}
