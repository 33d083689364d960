// Package cli holds the conventions that the commands share.
//
// Results go to standard output; logs and progress go to standard error,
// progress only on a terminal. A command never exits or prints its own error:
// it returns one, and [Run] makes it one line and a status, 1 for a failure
// and 2 for misuse.
package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
)

// The statuses of a command that has not chosen its own with SetStatuses.
const (
	statusFailure = 1
	statusMisuse  = 2
)

// The keys under which a command's own statuses are kept in its annotations.
const (
	failureKey = "failure status"
	misuseKey  = "misuse status"
)

// execute is replaced in the build that writes the manual.
var execute = (*cobra.Command).ExecuteC

// Run executes a command line, reports its error, and returns the exit status.
// Whatever goes wrong before a command's RunE begins is misuse.
func Run(root *cobra.Command, args []string) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetArgs(args)
	began := false
	noteBeginning(root, &began)

	cmd, err := execute(root)
	if err == nil {
		return 0
	}
	status, line := statusOf(cmd, failureKey, statusFailure), Message(err)
	if exit, ok := errors.AsType[*exitError](err); ok {
		status = exit.status
	} else if _, ok := errors.AsType[*usageError](err); ok || !began {
		status = statusOf(cmd, misuseKey, statusMisuse)
		line = fmt.Sprintf("%s; see '%s --help'", line, cmd.CommandPath())
	}
	if line != "" {
		Report(cmd, errors.New(line))
	}
	return status
}

func noteBeginning(cmd *cobra.Command, began *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*began = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteBeginning(sub, began)
	}
}

// SetStatuses gives a command its own statuses for failure and misuse, such as
// the 8 and 16 of fsck(8).
func SetStatuses(cmd *cobra.Command, failure, misuse int) {
	if cmd.Annotations == nil {
		cmd.Annotations = map[string]string{}
	}
	cmd.Annotations[failureKey] = strconv.Itoa(failure)
	cmd.Annotations[misuseKey] = strconv.Itoa(misuse)
}

func statusOf(cmd *cobra.Command, key string, usual int) int {
	if status, err := strconv.Atoi(cmd.Annotations[key]); err == nil {
		return status
	}
	return usual
}
