package shell

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

// openRegular opens a file that has contents.
func (c *call) openRegular(path string, flag int) (*fsys.File, fsys.Attr, error) {
	file, err := c.fs.OpenFile(path, flag, 0o666)
	if err != nil {
		return nil, fsys.Attr{}, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = refuse(path, syscall.EISDIR)
	}
	if err != nil {
		cli.Close(file, &err)
		return nil, fsys.Attr{}, err
	}
	return file, fsys.AttrOf(info), nil
}

// create makes a file with the given contents, or leaves none.
func (c *call) create(path string, perm fs.FileMode, contents io.Reader) (err error) {
	file, err := c.fs.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	if err = file.Replace(c.stoppable(contents)); err != nil {
		_ = c.fs.Unlink(path) // what stays if this fails too is empty
	}
	return err
}

// store gives a file new contents in one step, creating it if need be.
func (c *call) store(path string, perm fs.FileMode, contents io.Reader) (err error) {
	file, _, err := c.openRegular(path, os.O_WRONLY)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := c.fs.Readlink(path); err == nil {
			return refuse(path, errors.New("a symbolic link to nothing; touch it first"))
		}
		return c.create(path, perm, contents)
	}
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	return file.Replace(c.stoppable(contents))
}

// splice puts data in the place of length bytes at a position, in one step.
func (c *call) splice(path, position string, length int64, data string) (err error) {
	start, err := parseCount("position", position)
	if err != nil {
		return err
	}
	file, attr, err := c.openRegular(path, os.O_RDWR)
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	start = min(start, attr.Size)
	end := start + min(length, attr.Size-start)
	return file.Replace(c.stoppable(io.MultiReader(
		io.NewSectionReader(file, 0, start),
		strings.NewReader(data),
		io.NewSectionReader(file, end, attr.Size-end))))
}

// Store gives a file the contents of r in one step, creating it if need be. An error
// leaves the old contents, or no file.
func (s *Session) Store(ctx context.Context, path string, r io.Reader) error {
	return (&call{Session: s, ctx: ctx}).store(path, 0o666, r)
}

func (c *call) overwrite() error { return c.store(c.args[0], 0o666, strings.NewReader(c.args[2])) }

func (c *call) insert() error { return c.splice(c.args[0], c.args[1], 0, c.args[3]) }

func (c *call) cut() error {
	length, err := parseCount("length", c.args[2])
	if err != nil {
		return err
	}
	return c.splice(c.args[0], c.args[1], length, "")
}

func (c *call) createFile() error {
	size, err := cli.ParseSize(c.args[1])
	if err != nil {
		return err
	}
	usage, err := c.fs.StatFS()
	if err != nil {
		return err
	}
	if uint64(size/usage.BlockSize) > usage.FreeBlocks {
		return refuse(c.args[0], syscall.ENOSPC) // at once, and without filling the volume for others
	}
	return c.create(c.args[0], 0o666, io.LimitReader(readerFunc(randomText), size))
}

func randomText(p []byte) (int, error) {
	for i := range p {
		p[i] = '!' + rand.N[byte]('~'-'!'+1)
	}
	return len(p), nil
}
