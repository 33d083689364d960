package resize

import (
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

// planInodes adds to a plan the steps that give its last geometry a number of inodes.
// immovable is why no block may move, if none may.
func (c census) planInodes(steps []layout.Geometry, inodes uint64, immovable string) ([]layout.Geometry, error) {
	had := c.Inodes
	if len(steps) > 0 {
		c.Geometry = steps[len(steps)-1]
	}
	want := shape{c.Blocks, inodes, c.Journal.Count}
	g, err := layout.Plan(want.blocks, want.inodes, want.journal)
	switch {
	case inodes == c.Inodes:
		return steps, nil
	case inodes < c.highest:
		return nil, fmt.Errorf("inode %d is in use, so the volume needs at least that many: %w", c.highest, syscall.ENOSPC)
	case inodes < had && immovable != "":
		return nil, fmt.Errorf("a volume cannot give up inodes while it %s: %w", immovable, syscall.ENOTSUP)
	case err != nil:
		return nil, err
	}
	var more []layout.Geometry
	var ok bool
	if inodes > c.Inodes {
		more, ok = c.growTo(want)
		ok = ok && available(&g) >= c.used
	} else {
		g, ok = arrange(&c.Geometry, want, wishes{avoid: c.occupied}, c.used)
		g.OverwriteReserve, g.DeleteReserve = c.OverwriteReserve, c.DeleteReserve
		more = []layout.Geometry{g}
	}
	switch {
	case ok:
		return append(steps, more...), nil
	case immovable != "":
		return nil, fmt.Errorf("%w for %d inodes, and no file can move while the volume %s; give a larger size too", syscall.ENOSPC, inodes, immovable)
	}
	return nil, fmt.Errorf("%w for %d inodes; give a larger size too, or delete some files", syscall.ENOSPC, inodes)
}
