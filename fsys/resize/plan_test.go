package resize

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
)

// follow plans a resize, holds each step to the rules, and takes it on paper.
func follow(t *testing.T, c *census, blocks uint64) {
	t.Helper()
	steps, ok := c.plan(blocks)
	if !ok {
		t.Fatalf("no way from %+v to %d blocks", *c, blocks)
	}
	for _, g := range steps {
		if err := g.Validate(); err != nil || g.Inodes < c.highest || g.DataBlocks() < c.used || g.Claim != c.Claim {
			t.Fatalf("%+v follows %+v: %v", g, *c, err)
		}
		for i, r := range g.Regions() {
			old := c.Regions()[i]
			if stays := r.Start == old.Start && r != &g.State && r != &g.BlockBitmap; c.FixedIn(*r) != 0 && (!stays || c.FixedIn(*r) != min(r.Count, old.Count)) {
				t.Fatalf("region %d of %+v overwrites part of %+v", i, g, *c)
			}
		}
		c.Geometry = g
	}
	if c.Blocks != blocks {
		t.Fatalf("reached %d blocks, not %d", c.Blocks, blocks)
	}
}

// leastNew returns the smallest new volume that would hold what c does.
func leastNew(c *census) uint64 {
	return least(layout.MinBlocks, layout.MaxBlocks, func(blocks uint64) bool {
		g, err := layout.Plan(blocks, c.highest, 0)
		return err == nil && g.Inodes >= c.highest && available(&g) >= c.used
	})
}

// between is uniform in the logarithm.
func between(rng *rand.Rand, lo, hi uint64) uint64 {
	return min(hi, uint64(float64(lo)*math.Pow(float64(hi+1)/float64(lo), rng.Float64())))
}

func TestPlansReachEverySizeThatFits(t *testing.T) {
	for seed := range uint64(60) {
		t.Logf("seed %d", seed)
		rng := rand.New(rand.NewPCG(seed, 0))
		g, err := layout.Plan(between(rng, layout.MinBlocks, 1<<28), 0, 0)
		if err != nil {
			t.Fatal(err)
		}
		c := &census{Geometry: g}
		for range 4 {
			c.used, c.highest = between(rng, 1, available(&c.Geometry)), between(rng, 1, c.Inodes)
			if rng.IntN(3) == 0 {
				c.used = available(&c.Geometry)
			}
			// An inode table at the end may have no room to move down in.
			smallest, ideal := c.minimum(), leastNew(c)
			if smallest > ideal+ideal/40+c.highest/layout.InodesPerBlock+16 {
				t.Fatalf("%+v: the minimum is %d blocks, and a new volume needs %d", *c, smallest, ideal)
			}
			switch rng.IntN(3) {
			case 0:
				follow(t, c, smallest)
			case 1:
				follow(t, c, between(rng, smallest, c.Blocks))
			default:
				before := *c
				follow(t, c, c.Blocks+between(rng, c.Blocks/500+4, 4*c.Blocks))
				if c.Blocks > before.Blocks+before.Blocks/20+100 && c.Inodes < scale(before.Inodes, c.Blocks, before.Blocks) {
					t.Fatalf("%+v grew to %+v, without inodes in proportion", before, *c)
				}
			}
		}
	}
}
