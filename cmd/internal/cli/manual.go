//go:build manual

package cli

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/manual"
)

// Built with this tag, a program does nothing but write its manual pages and
// completions under the folder that it is given.
func init() {
	execute = func(root *cobra.Command) (*cobra.Command, error) {
		return root, manual.Write(root, os.Args[1])
	}
}
