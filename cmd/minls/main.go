// Minls lists a file or a directory of a MINIX volume.
package main

import (
	"os"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/mintool"
)

func main() {
	os.Exit(cli.Run(mintool.NewList(), os.Args[1:]))
}
