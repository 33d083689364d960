package engine_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

const (
	block = layout.BlockSize
	mib   = 1 << 20
)

func TestEngineAgreesWithTheModel(t *testing.T) {
	for _, c := range []struct {
		name        string
		size, cache int64
		inodes      uint64
		free        uint64 // blocks, if not all
		largest     int64
		snapshots   bool
	}{
		{name: "roomy", size: 64 * mib, largest: 3 * mib / 2},
		{name: "least cache", size: 8 * mib, cache: 1, largest: 64 * block},
		{name: "nearly full", size: mib, free: 20, largest: 64 * block},
		{name: "few inodes", size: mib, inodes: 8, largest: 200 * block},
		{name: "snapshots", size: 8 * mib, largest: 64 * block, snapshots: true},
		{name: "snapshots in the least cache", size: 2 * mib, cache: 1, largest: 64 * block, snapshots: true},
		{name: "snapshots when nearly full", size: mib, free: 30, largest: 16 * block, snapshots: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			config := volumetest.Defaults(c.size)
			config.Format.Inodes, config.Open.CacheSize = c.inodes, c.cache
			rapid.Check(t, func(t *rapid.T) {
				f := config.New(t)
				f.WriteFile("a", nil)
				f.Mkdir("b")
				if c.free > 0 {
					f.Fill("b/ballast", c.free)
				}
				pair := workload.NewPair(f)
				// Rapid favours small numbers, which would starve most kinds of
				// operation. So it draws a seed for each, and shrinks the list.
				for _, seed := range rapid.SliceOfN(rapid.Uint64(), 20, 200).Draw(t, "seeds") {
					rng := rand.New(rand.NewPCG(seed, uint64(f.Clock.Now().Unix())))
					pair.Do(pair.Random(workload.Mix{Largest: c.largest, Queries: true, Snapshots: c.snapshots}, rng.IntN)...)
					switch rng.IntN(30) {
					case 0:
						pair.Reopen()
					case 1:
						pair.Compare()
					}
				}
				pair.Compare()
				pair.Reopen()
				pair.Compare()
			})
		})
	}
}

func TestEveryStructureSurvivesReopening(t *testing.T) {
	dev, want := volumetest.Populated(t)
	volumetest.Defaults(0).On(t, dev).WantTree(want)
}

func TestTheSameCallsWriteTheSameBlocks(t *testing.T) {
	first, _ := volumetest.Populated(t)
	again, _ := volumetest.Populated(t)
	if !slices.Equal(first.Written(), again.Written()) {
		t.Error("two runs wrote different blocks")
	}
}
