package resize

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// A shape is what is asked of a geometry, in blocks and inodes.
type shape struct{ blocks, inodes, journal uint64 }

// Wishes are what a step does for the sake of those that follow it.
type wishes struct {
	clear layout.Run   // no region is to touch these blocks
	avoid []layout.Run // nor these, which none does now
	below layout.Addr  // if not zero, regions should move to end before this block
}

// arrange returns a geometry of the given shape that one step can reach from
// the old one, while files take used blocks. It reports whether there is one.
//
// The old volume must stay whole until the switch, so a region either keeps its
// start, or is built where the old has none. The state and the block bitmap say
// something new at each step, and so are always built. The claim never moves.
func arrange(old *layout.Geometry, want shape, w wishes, used uint64) (layout.Geometry, bool) {
	g, err := layout.Plan(want.blocks, want.inodes, want.journal)
	last := layout.Run{Start: g.Last(), Count: 1}
	if err != nil || g.Blocks != old.Blocks && old.FixedIn(last) > 0 {
		return g, false
	}
	g.Claim = old.Claim
	below := cmp.Or(w.below, g.Last())
	taken := slices.Concat(old.Fixed(), w.avoid, []layout.Run{last, w.clear})

	type move struct{ from, to *layout.Run }
	var moves []move
	for i, to := range g.Regions() {
		if to != &g.Claim {
			moves = append(moves, move{old.Regions()[i], to})
		}
	}
	slices.SortStableFunc(moves, func(a, b move) int { return cmp.Compare(b.to.Count, a.to.Count) })

	for _, m := range moves {
		here := layout.Run{Start: m.from.Start, Count: m.to.Count}
		added := layout.Run{Start: m.from.End(), Count: max(m.to.Count, m.from.Count) - m.from.Count}
		canStay := m.to != &g.State && m.to != &g.BlockBitmap &&
			here.End() <= g.Last() && !touches(here, w.clear) && !touches(added, taken...)

		// Blocks that the step adds have no files to move out of the way.
		gap, found := firstGap(taken, layout.Addr(old.Blocks), g.Last(), m.to.Count)
		if found {
			canStay = canStay && added.Count == 0
		} else {
			gap, found = firstGap(taken, 0, g.Last(), m.to.Count)
		}
		switch {
		case canStay && (here.End() <= below || !found || gap.End() > below):
			*m.to = here
		case found:
			*m.to = gap
		default:
			return g, false
		}
		taken = append(taken, *m.to)
	}
	return g, g.Validate() == nil && canVacate(old, &g, used)
}

func touches(r layout.Run, others ...layout.Run) bool {
	return slices.ContainsFunc(others, func(o layout.Run) bool { return r.Intersect(o).Count > 0 })
}

// firstGap returns the first count blocks in [from, to) that none of taken touches.
func firstGap(taken []layout.Run, from, to layout.Addr, count uint64) (layout.Run, bool) {
	if from < to {
		for _, gap := range room.Without(layout.Run{Start: from, Count: uint64(to - from)}, taken) {
			if gap.Count >= count {
				return layout.Run{Start: gap.Start, Count: count}, true
			}
		}
	}
	return layout.Run{}, false
}

// dataRuns returns the blocks that files may have.
func dataRuns(g *layout.Geometry) []layout.Run {
	return room.Without(layout.Run{Count: g.Blocks}, g.Fixed())
}

// vacated returns, in order, the blocks that files may have in old but not in g.
func vacated(old, g *layout.Geometry) (runs []layout.Run) {
	for _, r := range dataRuns(old) {
		runs = append(runs, room.Without(r, dataRuns(g))...)
	}
	return runs
}

func total(runs []layout.Run) (blocks uint64) {
	for _, r := range runs {
		blocks += r.Count
	}
	return blocks
}

// canVacate reports whether the files fit in the blocks that they may have in
// both geometries. At worst each block that moves becomes an extent of its own,
// of which a half-full node holds 64, and one split adds a node at each level.
func canVacate(old, g *layout.Geometry, used uint64) bool {
	lost := total(vacated(old, g))
	return lost == 0 || used+min(used, lost)/64+layout.MaxLevel+1 <= old.DataBlocks()-lost
}
