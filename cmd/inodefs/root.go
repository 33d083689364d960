package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// subcommands holds a constructor for each subcommand that this system has.
var subcommands []func() *cobra.Command

// register adds a subcommand. Its file calls it from init, so that a file
// left out by a build constraint leaves no trace.
func register(newCommand func() *cobra.Command) { subcommands = append(subcommands, newCommand) }

// logFlags are in force by the time that a subcommand runs.
var logFlags cli.LogFlags

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "inodefs",
		Short: "A POSIX filesystem in one file",
		Long: `inodefs keeps a whole POSIX filesystem in one ordinary file, which needs no root
to mount, survives a crash at any instant, and verifies every block that it reads.

IMAGE is a file, a block device, nbd://HOST:PORT/EXPORT,
nbd+unix:///EXPORT?socket=PATH or chs://HOST:PORT.`,
		Args: cobra.ArbitraryArgs,
		RunE: runRoot,
	}
	root.Flags().SetInterspersed(false) // a mistyped command is blamed before its flags are
	cli.AddVersion(root)
	logFlags.Register(root.PersistentFlags())
	for _, newCommand := range subcommands {
		root.AddCommand(withLogging(withOrderHint(withCompletion(newCommand()))))
	}
	root.SetHelpCommand(newHelp(root))
	return root
}

// newHelp replaces cobra's help, which succeeds for a command that does not exist.
func newHelp(root *cobra.Command) *cobra.Command {
	var names []string
	for _, cmd := range root.Commands() {
		names = append(names, cmd.Name())
	}
	return &cobra.Command{
		Use:       "help [COMMAND]",
		Short:     "Explain a command",
		Args:      cli.Args("[COMMAND]"),
		ValidArgs: names,
		RunE: func(_ *cobra.Command, args []string) error {
			topic, unknown, _ := root.Find(args) // the root takes any argument
			if len(unknown) > 0 {
				return runRoot(root, unknown)
			}
			topic.InitDefaultHelpFlag()
			return topic.Help()
		},
	}
}

// runRoot runs when the command line names no subcommand.
func runRoot(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		root.PrintErr(root.UsageString())
		return cli.Exit(2, nil)
	}
	return unknownCommand(root, args)
}

func withLogging(cmd *cobra.Command) *cobra.Command {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := logFlags.Apply(); err != nil {
				return err
			}
			return run(cmd, args)
		}
	}
	return cmd
}
