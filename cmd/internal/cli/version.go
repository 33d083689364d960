package cli

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/version"
)

// AddVersion gives a program --version. Its letter is -V, as in util-linux, which
// leaves -v to mean verbose.
func AddVersion(root *cobra.Command) {
	root.Version = version.String()
	root.Flags().BoolP("version", "V", false, "show the version")
}
