package shell

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/listing"
	"github.com/inodefs/inodefs/fsys"
)

func (c *call) pwd() error {
	dir, err := c.fs.Getwd()
	if err != nil {
		return err
	}
	return c.printf("%s\n", c.show(dir))
}

// lstat describes the file at path, under the given name.
func (c *call) lstat(path, name string) (e listing.Entry, err error) {
	info, err := c.fs.Lstat(path)
	if err != nil {
		return e, err
	}
	e = listing.Entry{Name: name, Attr: fsys.AttrOf(info)}
	if e.Attr.Mode.Type() == fsys.TypeSymlink {
		e.Target, err = c.fs.Readlink(path)
	}
	return e, err
}

// names returns what is in a directory, sorted, with dots before it. It reads
// none of their inodes, so one that is damaged or out of reach hides nothing.
func (c *call) names(dir string, dots ...string) (entries []listing.Entry, _ error) {
	found, err := c.fs.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, dot := range dots {
		entries = append(entries, listing.Entry{Name: dot})
	}
	for _, e := range found {
		entries = append(entries, listing.Entry{Name: e.Name()})
	}
	return entries, nil
}

// entries is names, with each file described.
func (c *call) entries(dir string, dots ...string) (entries []listing.Entry, _ error) {
	named, err := c.names(dir, dots...)
	if err != nil {
		return nil, err
	}
	for _, n := range named {
		e, err := c.lstat(inside(dir, n.Name), n.Name)
		if err == nil {
			entries = append(entries, e)
		}
		// Another user may have removed it since.
		if err := cmp.Or(unlessMissing(err), context.Cause(c.ctx)); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func (c *call) ls() error {
	var dots []string
	if c.has('a') {
		dots = []string{".", ".."}
	}
	list := c.names
	if c.has('l') {
		list = c.entries
	}
	return c.each(c.argsOrHere(), func(path string) error {
		e, err := c.lstat(path, path)
		if err != nil {
			return err
		}
		entries := []listing.Entry{e}
		if e.Attr.Mode.IsDir() || !c.has('l') && c.isDir(path) {
			if entries, err = list(path, dots...); err == nil && len(c.args) > 1 {
				err = c.printf("%s:\n", c.show(path))
			}
		}
		if err != nil {
			return err
		}
		return listing.Write(c.Out, entries, listing.Form{Long: c.has('l'), Human: c.has('h')}, c.show)
	})
}

func (c *call) stat() error {
	return c.each(c.argsOrHere(), func(name string) error {
		e, err := c.lstat(name, name)
		if err != nil {
			return err
		}
		return c.showInode(e, name)
	})
}

func (c *call) cat() error {
	return c.each(c.args, func(path string) (err error) {
		file, _, err := c.openRegular(path, os.O_RDONLY)
		if err != nil {
			return err
		}
		defer cli.Close(file, &err)
		_, err = io.Copy(c.Out, c.stoppable(file))
		return err
	})
}

func (c *call) readFile() (err error) {
	file, attr, err := c.openRegular(c.args[0], os.O_RDONLY)
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	if err := c.showTarget(c.args[0], attr); err != nil {
		return err
	}
	_, err = io.Copy(c.Out, c.stoppable(io.MultiReader(newline(), file, newline())))
	return err
}

func newline() io.Reader { return strings.NewReader("\n") }

func (c *call) readDir() error {
	dir := c.argsOrHere()[0]
	entries, err := c.entries(dir, ".", "..")
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		return refuse(dir, syscall.ENOENT)
	}
	if err := c.showTarget(dir, entries[0].Attr); err != nil {
		return err
	}
	var text strings.Builder
	for _, e := range entries {
		fmt.Fprintf(&text, "%8d %s\n", e.Attr.Ino, c.show(e.Name))
	}
	return c.printf("\n%s", text.String())
}
