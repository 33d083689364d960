// Inodefs makes, mounts, checks and copies filesystems that live in one file.
//
// Each subcommand has a file of its own, which adds it with register.
package main

import (
	"os"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

func main() {
	os.Exit(cli.Run(newProgram(os.Args[0]), os.Args[1:]))
}
