package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// Args checks a command's arguments as CountArgs does. It also refuses an empty
// one, which is most often a variable that was not set.
func Args(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if err := CountArgs(names, args); err != nil {
			return Usagef("%w", err)
		}
		if i := slices.Index(args, ""); i >= 0 {
			return Usagef("%s is empty", strings.Trim(names[min(i, len(names)-1)], "[.]"))
		}
		return nil
	}
}

// CountArgs checks arguments against their names, written as in a usage line:
// "IMAGE", an optional "[PATH]", or "PATH..." for one or more.
func CountArgs(names, args []string) error {
	if len(args) < len(names) && !strings.HasPrefix(names[len(args)], "[") {
		return fmt.Errorf("missing %s", strings.TrimSuffix(names[len(args)], "..."))
	}
	if len(args) > len(names) && !strings.Contains(strings.Join(names, " "), "...") {
		return fmt.Errorf("unexpected argument %q", args[len(names)])
	}
	return nil
}
