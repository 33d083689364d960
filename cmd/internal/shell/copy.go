package shell

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

func (c *call) cp() error { return c.copyAll(c.args) }

func (c *call) copyHere() error { return c.copyAll([]string{c.args[0], "."}) }

func (c *call) copyAll(args []string) error {
	if !c.has('r') {
		return c.toDestination(args, c.copyFile)
	}
	// The copier finds the name inside a directory for itself.
	dest := transfer.ToFS(c.fs, args[len(args)-1])
	return c.toDestination(args, func(source, _ string) error {
		return copyShowing(c.ctx, c.config.Progress, c.name, dest, transfer.FromFS(c.fs, source), c.copyOptions())
	})
}

// copyOptions are those of a copy into the volume. As with tar, the administrator's copy
// keeps its modes, and anyone else's is as private as the umask says.
func (c *call) copyOptions() (opts transfer.Options) {
	if !c.isAdministrator() {
		opts.Umask = c.umask()
	}
	return opts
}

func (s *Session) umask() fsys.Mode {
	mask := s.fs.Umask(0)
	s.fs.Umask(mask)
	return fsys.ModeOf(mask) & fsys.PermMask
}

func (c *call) copyFile(source, dest string) (err error) {
	file, attr, err := c.openRegular(source, os.O_RDONLY)
	if errors.Is(err, syscall.EISDIR) {
		return refuse(source, fmt.Errorf("%w; -r copies a tree", syscall.EISDIR))
	}
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	if info, err := c.fs.Stat(dest); err == nil && fsys.AttrOf(info).Ino == attr.Ino {
		return fmt.Errorf("%s and %s are the same file", source, dest)
	}
	return c.store(dest, attr.Mode.FileMode().Perm(), file)
}
