package main

import (
	"errors"
	"io"
	"os"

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
		progress := catProgress(cmd, files, args[1:])
		out := io.MultiWriter(cmd.OutOrStdout(), counter(progress.Add))
		for _, path := range args[1:] {
			readErr, writeErr := catFile(out, files, path, buffer)
			if progress.Done(); writeErr != nil {
				return writeErr
			}
			failures.Add(readErr)
		}
		return failures.Err()
	})
}

// catProgress shows progress only if the output is a file. Any other may lead to the
// same screen.
func catProgress(cmd *cobra.Command, files *fsys.FS, paths []string) *cli.Progress {
	if out, err := os.Stdout.Stat(); err != nil || !out.Mode().IsRegular() {
		return cli.NewProgress(io.Discard, "", 0)
	}
	var total int64
	for _, path := range paths {
		if info, err := files.Stat(path); err == nil {
			total += info.Size()
		}
	}
	return cli.NewProgress(cmd.ErrOrStderr(), cmd.Name(), total)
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
