package crashtest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

func TestRandomWorkloadsLeaveAPast(t *testing.T) { exploreLives(t, *states, false) }

// Each snapshot is read and checked in each state, so these take longer.
func TestRandomWorkloadsWithSnapshotsLeaveAPast(t *testing.T) { exploreLives(t, *states*3/10, true) }

func exploreLives(t *testing.T, states int, snapshots bool) {
	t.Parallel()
	var checked, begun atomic.Int64
	t.Cleanup(func() { t.Logf("%d crash states, from %d seeds starting at %d", checked.Load(), begun.Load(), *seed) })
	for worker := range runtime.GOMAXPROCS(0) {
		t.Run(fmt.Sprint(worker), func(sub *testing.T) {
			sub.Parallel()
			var next uint64
			defer func() {
				if sub.Failed() {
					sub.Logf("replay with -run %s -parallel 1 -seed %d -states 4", t.Name(), next)
				}
			}()
			for checked.Load() < int64(states) && !t.Failed() {
				next = *seed + uint64(begun.Add(1)-1)
				x := newExplorer(sub, next, 8)
				scoped(sub, func(tb volumetest.TB) { x.lives(tb, snapshots) })
				if total := checked.Add(int64(x.checked)); total%50_000 < int64(x.checked) {
					sub.Logf("%d crash states so far", total)
				}
			}
		})
	}
}

// lives takes one image through three random workloads. Each is killed or loses
// power at a random call, and the next starts from whatever that left, so that
// the remains of old logs and old commits lie about.
func (x *explorer) lives(tb volumetest.TB, snapshots bool) {
	f, mix := x.randomImage(tb)
	mix.Snapshots = snapshots
	rec := f.Device.Record()
	var earlier judge // for a crash before this life's open has returned
	for life := range 3 {
		opened, pair := rec.Len(), workload.NewPair(f)
		history := pair.Record(rec)
		for range 10 + x.rng.IntN(50) {
			pair.Do(pair.Random(mix, x.rng.IntN)...)
			if x.rng.IntN(50) == 0 {
				pair.Reopen()
			}
		}
		pair.Compare()
		inherited := earlier
		allowed := func(got volumetest.Tree, after int) error {
			if after < opened {
				return inherited(got, after)
			}
			return history.Explain(got, after)
		}
		f.Abandon()
		if err := x.explore(rec, allowed); err != nil {
			x.must(fmt.Errorf("life %d: %w", life, err), pair)
		}

		var ended int
		f.Device, rec, ended = x.end(rec)
		earlier = func(got volumetest.Tree, _ int) error { return allowed(got, ended) }
		f.Reopen()
		tree, err := volumetest.ReadAll(f.Volume)
		x.must(errors.Join(err, earlier(tree, 0)), pair)
	}
}

// end returns the device as a kill or a power cut leaves it, its new recording,
// and how many calls of the old one had been made.
func (x *explorer) end(rec *disktest.Recording) (*disktest.Device, *disktest.Recording, int) {
	if x.rng.IntN(2) == 0 {
		after := rec.Len() - x.rng.IntN(rec.Len()/2+1)
		dev, next := rec.Kill(after)
		return dev, next, after
	}
	var crashes []disktest.Crash
	for crash := range rec.Crashes(x.rng, 5) {
		crashes = append(crashes, crash)
	}
	crash := crashes[len(crashes)-1-x.rng.IntN(len(crashes)/2+1)]
	return crash.Device, crash.Device.Record(), crash.After
}

// randomImage returns a newly opened image: most often tiny and nearly full, and
// now and then with room for a write of several steps.
func (x *explorer) randomImage(tb volumetest.TB) (*volumetest.Fixture, workload.Mix) {
	config, mix := tiny(mib), workload.Mix{Largest: 64 * block}
	if x.rng.IntN(12) == 0 {
		config, mix = tiny(6*mib), workload.Mix{Largest: 2 * mib}
	}
	config.Open.CacheSize = oneOf[int64](x.rng, 0, 1)
	config.Open.NoDiscard = x.rng.IntN(3) == 0
	f := config.New(tb)
	f.Mkdir("d")
	f.WriteFile("a", nil)
	if free := oneOf[uint64](x.rng, 0, 8, 30, 60); free > 0 && config.Size == mib {
		ballast := f.WriteFile("d/ballast", nil)
		f.Must(f.Allocate(ballast, 0, int64(f.Usage().FreeBlocks-free)*block, fsys.AllocateKeepSize))
	}
	f.Reopen()
	return f, mix
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }
