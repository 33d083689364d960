// Minget copies a regular file out of a MINIX volume.
package main

import (
	"os"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/mintool"
)

func main() {
	os.Exit(cli.Run(mintool.NewGet(), os.Args[1:]))
}
