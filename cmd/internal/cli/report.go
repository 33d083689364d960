package cli

import "github.com/spf13/cobra"

// Report prints an error that does not end the command.
func Report(cmd *cobra.Command, err error) {
	cmd.PrintErrf("%s: %s\n", cmd.Root().Name(), Message(err))
}

// Failures reports the errors that a command goes on after, and remembers them
// for its status.
type Failures struct {
	Cmd    *cobra.Command
	failed bool
}

// Add reports an error, unless it is nil.
func (f *Failures) Add(err error) {
	if err != nil {
		f.failed = true
		Report(f.Cmd, err)
	}
}

// Err returns what the command should: nil, or a failure with nothing more to say.
func (f *Failures) Err() error {
	if !f.failed {
		return nil
	}
	return Exit(statusOf(f.Cmd, failureKey, statusFailure), nil)
}
