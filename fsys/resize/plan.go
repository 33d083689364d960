package resize

import (
	"math/bits"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// maxSteps bounds a shrink. Each step frees the tables of the one before, which
// are a thousandth of its size, so few are ever needed.
const maxSteps = 8

// A census is all that planning knows of a volume. Planning reads nothing more,
// so a size that cannot be reached is refused before anything has moved.
type census struct {
	layout.Geometry
	used    uint64 // blocks that files have
	highest uint64 // inode in use

	occupied []layout.Run // that no region may take, since their blocks cannot move
}

// plan returns the geometries that lead to a volume of the given size, and
// whether there are any.
func (c *census) plan(blocks uint64) ([]layout.Geometry, bool) {
	usual, err := layout.Plan(blocks, 0, 0)
	switch {
	case err != nil:
		return nil, false
	case blocks > c.Blocks:
		return c.planGrowth(&usual)
	case blocks < c.Blocks:
		return c.planShrink(&usual)
	}
	return nil, true
}

// minimum returns the least size that plan accepts, which may be the present.
func (c *census) minimum() uint64 {
	return least(layout.MinBlocks, c.Blocks, func(blocks uint64) bool {
		_, ok := c.plan(blocks)
		return ok
	})
}

// least searches [lo, hi] by halves for the first n that is ok, taking hi to be.
func least(lo, hi uint64, ok func(n uint64) bool) uint64 {
	for lo < hi {
		if mid := lo + (hi-lo)/2; ok(mid) {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return hi
}

// scale returns n*by/over, where the product may not fit in 64 bits.
func scale(n, by, over uint64) uint64 {
	hi, lo := bits.Mul64(n, by)
	quotient, _ := bits.Div64(hi, lo, over)
	return quotient
}

// planGrowth lengthens the journal and the inode table with the volume. If the
// blocks to be added are too few for that, it gives up one and then the other.
// usual is what mkfs would choose for the new size.
func (c *census) planGrowth(usual *layout.Geometry) ([]layout.Geometry, bool) {
	blocks, inodes := usual.Blocks, scale(c.Inodes, usual.Blocks, c.Blocks)
	if c.Inodes-c.highest < max(c.Inodes/10, layout.InodesPerBlock) {
		// The proportion of a volume that was shrunk to fit is not one to keep.
		inodes = max(inodes, c.Inodes+scale(usual.Inodes, blocks-c.Blocks, blocks))
	}
	for _, want := range []shape{
		{blocks, inodes, max(c.Journal.Count, usual.Journal.Count)},
		{blocks, inodes, c.Journal.Count},
		{blocks, c.Inodes, c.Journal.Count},
	} {
		if steps, ok := c.growTo(want); ok && available(&steps[len(steps)-1]) >= available(&c.Geometry) {
			return steps, true
		}
	}
	g, ok := arrange(&c.Geometry, shape{blocks, c.Inodes, c.Journal.Count}, wishes{avoid: c.occupied}, c.used)
	g.OverwriteReserve, g.DeleteReserve = min(g.OverwriteReserve, c.OverwriteReserve), min(g.DeleteReserve, c.DeleteReserve)
	return []layout.Geometry{g}, ok
}

// available returns the blocks that new files may have.
func available(g *layout.Geometry) uint64 { return g.DataBlocks() - g.Reserve() }

// growTo takes one step if there is room for a second inode table. Otherwise it
// first moves the regions that follow the table, and then lengthens it in place.
func (c *census) growTo(want shape) ([]layout.Geometry, bool) {
	g, ok := arrange(&c.Geometry, want, wishes{avoid: c.occupied}, c.used)
	if ok {
		return []layout.Geometry{g}, true
	}
	more := layout.Run{Start: c.InodeTable.End(), Count: (want.inodes-c.Inodes)/layout.InodesPerBlock + 1}
	first, ok := arrange(&c.Geometry, shape{want.blocks, c.Inodes, want.journal}, wishes{clear: more, avoid: c.occupied}, c.used)
	if !ok {
		return nil, false
	}
	g, ok = arrange(&first, want, wishes{avoid: c.occupied}, c.used)
	return []layout.Geometry{first, g}, ok
}

// planShrink keeps inodes in proportion, or as many as mkfs would give if the
// volume has them. It gives up spare ones, by halves, where files need the room.
func (c *census) planShrink(usual *layout.Geometry) ([]layout.Geometry, bool) {
	needed := min(c.Inodes, disk.RoundUp(c.highest, layout.InodesPerBlock))
	wanted := max(needed, scale(c.Inodes, usual.Blocks, c.Blocks), min(c.Inodes, usual.Inodes))
	for spare := wanted - needed; ; spare /= 2 {
		steps, ok := c.shrinkTo(shape{usual.Blocks, needed + spare, min(c.Journal.Count, usual.Journal.Count)})
		if ok || spare == 0 {
			return steps, ok
		}
	}
}

// shrinkTo goes as far towards want as each step can. The old tables may fill
// the very blocks that the files are to move to, and only a switch frees them.
func (c *census) shrinkTo(want shape) (steps []layout.Geometry, ok bool) {
	if g, err := layout.Plan(want.blocks, want.inodes, want.journal); err != nil || available(&g) < c.used {
		return nil, false
	}
	last := layout.Addr(want.blocks - 1)
	for old := c.Geometry; len(steps) < maxSteps; old = steps[len(steps)-1] {
		try := func(blocks uint64) (layout.Geometry, bool) {
			w := wishes{clear: layout.Run{Start: last, Count: 1}, below: last}
			return arrange(&old, shape{blocks, want.inodes, want.journal}, w, c.used)
		}
		if g, ok := try(want.blocks); ok {
			return append(steps, g), true
		}
		g, ok := try(least(want.blocks, old.Blocks, func(blocks uint64) bool {
			_, ok := try(blocks)
			return ok
		}))
		if !ok && len(steps) == 0 {
			// Cutting regions short in place makes room to move them in.
			g, ok = arrange(&old, shape{old.Blocks, want.inodes, want.journal}, wishes{}, c.used)
		}
		if !ok {
			break
		}
		steps = append(steps, g)
	}
	return nil, false
}
