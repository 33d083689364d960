package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newCat) }

func newCat() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "cat IMAGE PATH...",
		Short:   "Write files of an image to standard output",
		Long:    "Write files of an image to standard output. Symbolic links are followed, inside the image.",
		Example: "  inodefs cat disk.img /etc/hostname",
		Args:    cli.Args("IMAGE", "PATH..."),
	}
	return readsImage(cmd, func(files *fsys.FS, args []string) error {
		failures := cli.Failures{Cmd: cmd}
		buffer := make([]byte, 1<<20)
		for _, path := range args[1:] {
			readErr, writeErr := catFile(cmd.OutOrStdout(), files, path, buffer)
			if writeErr != nil {
				return writeErr
			}
			failures.Add(readErr)
		}
		return failures.Err()
	})
}

func catFile(out io.Writer, files *fsys.FS, path string, buffer []byte) (readErr, writeErr error) {
	file, err := files.Open(path)
	if err != nil {
		return err, nil
	}
	defer cli.Close(file, &readErr)
	for readErr == nil && writeErr == nil {
		var n int
		n, readErr = file.Read(buffer)
		if n > 0 {
			_, writeErr = out.Write(buffer[:n])
		}
	}
	if errors.Is(readErr, io.EOF) {
		readErr = nil
	}
	return readErr, writeErr
}
