package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// takeSize lets the SIZE that may follow IMAGE stand for --size.
func takeSize(cmd *cobra.Command, args []string) error {
	if len(args) < 2 {
		return nil
	}
	if cmd.Flags().Changed("size") {
		return cli.Usagef("the size is given twice")
	}
	_, firstErr := cli.ParseSize(args[0])
	if _, err := cli.ParseSize(args[1]); err != nil && firstErr == nil && hostFile(args[0]) == nil {
		return cli.Usagef("the image comes first, as in '%s'", commandLine(cmd, args[1], args[0]))
	}
	if err := cmd.Flags().Set("size", args[1]); err != nil {
		return cli.Usagef("%w", cmp.Or(errors.Unwrap(err), err))
	}
	return nil
}
