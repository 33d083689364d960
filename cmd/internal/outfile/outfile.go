// Package outfile writes a command's result to a file of the host, so that a
// failure leaves the file as it was.
package outfile

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// Contents are two ways to write the same bytes, of which Write uses one.
type Contents struct {
	// Stream writes to what cannot be replaced: a pipe, a device or standard output.
	Stream func(io.Writer) error

	// Fill writes a new, empty file. A signal ends ctx.
	Fill func(ctx context.Context, file *os.File) error
}

// Write gives dst new contents, unless it is the image that they come from.
func Write(ctx context.Context, dst, image string, contents Contents) (err error) {
	old, err := os.Stat(dst)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Lstat(dst); err == nil {
			return fmt.Errorf("%s: is a symbolic link to nothing", dst)
		}
		return contents.replace(ctx, dst, nil)
	} else if err != nil {
		return err
	}
	if image, err := os.Stat(image); err == nil && os.SameFile(old, image) {
		return fmt.Errorf("%s: is the image itself", dst)
	}
	if stdout, err := os.Stdout.Stat(); err == nil && os.SameFile(old, stdout) {
		return contents.Stream(os.Stdout)
	}

	// Opening a regular file changes nothing, and proves the right to replace it.
	file, err := os.OpenFile(dst, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if !old.Mode().IsRegular() {
		defer cli.Close(file, &err)
		return contents.Stream(file)
	}
	if err := file.Close(); err != nil {
		return err
	}
	if dst, err = filepath.EvalSymlinks(dst); err != nil {
		return err
	}
	return contents.replace(ctx, dst, old)
}

// replace writes the file beside dst, and renames it once it is whole and
// durable. It takes the permissions of old, if there is one.
func (c Contents) replace(ctx context.Context, dst string, old fs.FileInfo) (err error) {
	ctx, stop := cli.Interruptible(ctx)
	defer stop()

	dir, _ := filepath.Split(dst)
	temp := dir + ".inodefs-" + rand.Text()
	defer func() {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == temp {
			pathErr.Path = dst
		}
	}()
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err = cmp.Or(c.fill(ctx, file, dst, old), file.Close()); err == nil {
		err = os.Rename(temp, dst)
	}
	if err != nil {
		_ = os.Remove(temp) // the first error is the one to tell
	}
	return cli.Interrupted(ctx, err, dst+" was not written; run the command again")
}

func (c Contents) fill(ctx context.Context, file *os.File, dst string, old fs.FileInfo) error {
	if old != nil {
		if err := file.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if err := c.Fill(ctx, file); err != nil {
		return err
	}
	defer cli.Waiting(os.Stderr, dst, "for it to reach the disk")()
	return file.Sync()
}
