package shell

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"
)

// inside joins a directory and a name. It must not clean the path, since ".."
// after a symbolic link is not what it looks like.
func inside(dir, name string) string {
	if dir == "." {
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (s *Session) isDir(path string) bool {
	info, err := s.fs.Stat(path)
	return err == nil && info.IsDir()
}

// toDestination calls do for each source in args with its new name: the last of
// args, or the same name inside it if that is a directory.
func (c *call) toDestination(args []string, do func(source, dest string) error) error {
	sources, dest := args[:len(args)-1], args[len(args)-1]
	into := c.isDir(dest)
	if len(sources) > 1 && !into {
		return refuse(dest, syscall.ENOTDIR)
	}
	return c.each(sources, func(source string) error {
		if into {
			return do(source, inside(dest, path.Base(source)))
		}
		return do(source, dest)
	})
}

func (c *call) cd() error {
	if len(c.args) == 0 {
		return c.fs.Chdir("/")
	}
	return c.fs.Chdir(c.args[0])
}

func (c *call) touch() error {
	return c.each(c.args, func(path string) error {
		if err := c.fs.Touch(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		file, err := c.fs.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return err
		}
		return file.Close()
	})
}

func (c *call) mkdir() error {
	mkdir := c.fs.Mkdir
	if c.has('p') {
		mkdir = c.fs.MkdirAll
	}
	return c.each(c.args, func(path string) error { return mkdir(path, 0o777) })
}

func (c *call) mv() error { return c.toDestination(c.args, c.fs.Rename) }

func (c *call) ln() error {
	if c.has('s') {
		return c.toDestination(c.args, c.fs.Symlink)
	}
	return c.toDestination(c.args, c.fs.Link)
}

func (c *call) unlink() error { return c.each(c.args, c.fs.Unlink) }

func (c *call) rmdir() error { return c.each(c.args, c.fs.Rmdir) }

func (c *call) rm() error {
	return c.each(c.args, func(path string) error {
		if c.has('f') {
			return unlessMissing(c.remove(path))
		}
		return c.remove(path)
	})
}

func (c *call) remove(name string) error {
	if base := path.Base(name); name != "" && (base == "/" || base == "." || base == "..") {
		return refuse(name, errors.New("the root, . and .. cannot be removed"))
	}
	if !c.has('r') {
		return c.fs.Remove(name)
	}
	if _, err := c.fs.Lstat(name); err != nil {
		return err // which RemoveAll would pass over
	}
	return c.fs.RemoveAll(name)
}

func (c *call) deleteDir() error {
	dir, err := c.fs.Getwd()
	if err != nil {
		return err
	}
	if dir == "/" {
		return errors.New("the root cannot be removed; mkfs empties the volume")
	}
	if err := c.fs.RemoveAll(dir); err != nil {
		return err
	}
	return c.fs.Chdir(path.Dir(dir))
}
