package shell

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

func (c *call) df() error {
	u, err := c.fs.StatFS()
	if err != nil {
		return err
	}
	size := func(blocks uint64) string { return cli.FormatSize(int64(blocks) * u.BlockSize) }
	err = c.printf("block size: %d\nblocks:     %d total (%s), %d free (%s)\ninodes:     %d total, %d free\n",
		u.BlockSize, u.Blocks, size(u.Blocks), u.FreeBlocks, size(u.FreeBlocks), u.Inodes, u.FreeInodes)
	if err != nil || c.config.Layout == nil {
		return err
	}
	return c.config.Layout(c.Out)
}

func (c *call) sync() error { return c.fs.Sync() }

func (c *call) exit() error { return ErrExit }

func (c *call) mkfs() error {
	switch {
	case !c.isAdministrator():
		return fmt.Errorf("only the administrator may format: %w", syscall.EPERM)
	case c.config.Format == nil:
		return errors.New("this session cannot format its volume")
	case c.Confirm != nil && !c.Confirm("Format the volume and lose every file in it?"):
		return errors.New("not confirmed; nothing was changed")
	}
	fresh, err := c.config.Format()
	if err != nil {
		return err
	}
	c.config.FS = fresh
	return c.become(fresh.As(fresh.User()))
}
