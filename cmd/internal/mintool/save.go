package mintool

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// save copies the file to dst on the host.
func (s *source) save(ctx context.Context, dst string) (err error) {
	old, err := os.Stat(dst)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Lstat(dst); err == nil {
			return fmt.Errorf("%s: is a symbolic link to nothing", dst)
		}
		return s.replace(ctx, dst, nil)
	} else if err != nil {
		return err
	}
	if image, err := os.Stat(s.image); err == nil && os.SameFile(old, image) {
		return fmt.Errorf("%s: is the image itself", dst)
	}
	if stdout, err := os.Stdout.Stat(); err == nil && os.SameFile(old, stdout) {
		return s.stream(os.Stdout)
	}

	// Opening a regular file changes nothing, and proves the right to replace it.
	file, err := os.OpenFile(dst, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if !old.Mode().IsRegular() {
		defer cli.Close(file, &err)
		return s.stream(file)
	}
	if err := file.Close(); err != nil {
		return err
	}
	if dst, err = filepath.EvalSymlinks(dst); err != nil {
		return err
	}
	return s.replace(ctx, dst, old)
}

// replace writes the file beside dst, and renames it once it is whole and
// durable. It takes the permissions of old, if there is one.
func (s *source) replace(ctx context.Context, dst string, old fs.FileInfo) (err error) {
	ctx, stop := cli.Interruptible(ctx)
	defer stop()

	dir, _ := filepath.Split(dst)
	temp := dir + ".minget-" + rand.Text()
	defer func() {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == temp {
			pathErr.Path = dst
		}
	}()
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err = cmp.Or(s.fill(ctx, file, old), file.Close()); err == nil {
		err = os.Rename(temp, dst)
	}
	if err != nil {
		_ = os.Remove(temp) // the first error is the one to tell
	}
	return err
}

func (s *source) fill(ctx context.Context, file *os.File, old fs.FileInfo) error {
	if old != nil {
		if err := file.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if err := s.copySparse(ctx, file); err != nil {
		return err
	}
	if err := file.Truncate(s.Size); err != nil {
		return err
	}
	return file.Sync()
}
