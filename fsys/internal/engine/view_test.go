package engine_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
	"github.com/inodefs/inodefs/fsys/resize"
)

func instantOf(f *volumetest.Fixture) disk.Device {
	dev, err := engineOf(f).OpenInstant()
	f.Must(err)
	return dev
}

func TestOpenViewsStayTrueWhileTheVolumeChanges(t *testing.T) {
	type open struct {
		dev  disk.Device
		want volumetest.Tree
		name string // empty for an instant
	}
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			config, rng := volumetest.Defaults(32*mib), rand.New(rand.NewPCG(seed, 0))
			config.Open.CacheSize = int64(seed % 2)
			f := config.New(t)
			pair, e := workload.NewPair(f), engineOf(f)
			var views []open
			for step := range 150 {
				pair.Do(pair.Random(workload.Mix{Largest: 32 * block}, rng.IntN)...)
				switch kind := rng.IntN(24); {
				case kind == 0 && seed%3 > 0:
					views = append(views, open{instantOf(f), pair.Tree(), ""})
				case kind == 1:
					name := fmt.Sprint(step)
					pair.Do(workload.CreateSnapshot(name))
					dev, err := e.OpenSnapshot(name)
					f.Must(err)
					views = append(views, open{dev, pair.Tree(), name})
				case kind == 2 && seed%3 == 0:
					f.Must(errorOf(resize.Grow(t.Context(), e, resize.Options{Size: f.Device.Info().Size + 16*mib})))
				case kind == 3 && len(views) > 0:
					i := rng.IntN(len(views))
					v := views[i]
					views = append(views[:i], views[i+1:]...)
					wantDevice(f, v.dev, v.want)
					if f.Must(v.dev.Close()); v.name != "" {
						pair.Do(workload.DeleteSnapshot(v.name))
					}
				}
			}
			for _, v := range views {
				wantDevice(f, v.dev, v.want)
			}
			pair.Compare()
		})
	}
}

func TestInstantStoresNothingAndYieldsToTheWriter(t *testing.T) {
	f := volumetest.New(t, 8*mib)
	f.WriteFile("old", volumetest.Bytes(1, 5*mib))
	f.Fill("ballast", 20)
	want, usage, dev := f.Tree(), f.Usage(), instantOf(f)
	if f.Usage() != usage || featuresOn(f) != (layout.Features{}) {
		t.Errorf("the usage is %+v, and the features %+v", f.Usage(), featuresOn(f))
	}
	f.Remove("old")
	f.Must(f.Sync())
	f.WriteFile("small", volumetest.Bytes(2, 10*block))
	f.Must(f.Sync())
	wantDevice(f, dev, want)
	f.WantErr(errorOf(resize.Grow(t.Context(), engineOf(f), resize.Options{Size: 16 * mib})), syscall.EBUSY)

	f.WriteFile("large", volumetest.Bytes(3, 4*mib))
	f.WantErr(errorOf(dev.ReadAt(make([]byte, block), 0)), syscall.ESTALE)
	dev = instantOf(f)
	f.Shut()
	f.WantErr(errorOf(dev.ReadAt(make([]byte, block), 0)), fs.ErrClosed)
	f.Must(dev.Close())
}

// Each writer fills a file with one byte at a time, in one step. So every instant
// has whole files, none of them older than the last write that had returned.
func TestViewsAndGrowthBesideWriters(t *testing.T) {
	config := volumetest.Defaults(16 * mib)
	config.Open.CommitInterval, config.Open.CacheSize = time.Millisecond, 1
	f := config.New(t)
	e, dirs := engineOf(f), []fsys.Ino{fsys.RootIno, f.Mkdir("d")}
	const size = 3*block + 100
	var done atomic.Bool
	var rounds [2]atomic.Int64
	var wg sync.WaitGroup
	for w := range rounds {
		ino := f.WriteFile(fmt.Sprint("writer", w), fmt.Appendf(nil, "%0*d", size, 0))
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(uint64(w), 0))
			for round := int64(1); !done.Load(); round++ {
				if _, _, err := f.WriteAt(ino, fmt.Appendf(nil, "%0*d", size, round), 0, 0); err != nil {
					t.Error(err)
				}
				rounds[w].Store(round)
				if err := meddle(e, dirs, rng); err != nil && (!isLostRace(err) || errors.Is(err, syscall.ENOSPC)) {
					t.Error(err)
				}
			}
		})
	}
	defer wg.Wait()
	defer done.Store(true)

	for i := range 24 {
		least, name := [...]int64{rounds[0].Load(), rounds[1].Load()}, fmt.Sprint(i)
		open := e.OpenInstant
		if i%2 == 0 {
			f.Must(errorOf(e.CreateSnapshot(name)))
			open = func() (disk.Device, error) { return e.OpenSnapshot(name) }
		}
		dev, err := open()
		f.Must(err)
		tree, err := volumetest.ReadDevice(dev)
		f.Must(err)
		for w, least := range least {
			var round int64
			if _, err := fmt.Sscanf(tree[fmt.Sprint("/writer", w)].Blocks[3*block][82:100], "%d", &round); err != nil || round < least {
				t.Fatalf("view %d has round %d, and %d had returned (%v)", i, round, least, err)
			}
		}
		if i%4 == 0 {
			f.Must(errorOf(resize.Grow(t.Context(), e, resize.Options{Size: int64(20+2*i) * mib})))
		}
		wantDevice(f, dev, tree)
		if f.Must(dev.Close()); i%6 == 4 {
			f.Must(e.DeleteSnapshot(fmt.Sprint(i - 2)))
		}
	}
}

// A full and busy volume is the one that needs to grow, and on it no instant lasts.
func TestGrowthOutlivesTheInstantThatItChecks(t *testing.T) {
	config := volumetest.Defaults(4 * mib)
	var meanwhile func()
	config.Wrap = func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(c disktest.Call) error {
			if do := meanwhile; do != nil && c.Op == disktest.Read {
				meanwhile = nil
				do()
			}
			return nil
		})
	}
	f := config.New(t)
	f.WriteFile("old", volumetest.Bytes(1, mib))
	f.Fill("ballast", 0)
	f.Must(f.Sync())
	meanwhile = func() {
		f.Remove("old")
		f.WriteFile("new", volumetest.Bytes(2, mib))
	}
	f.Must(errorOf(resize.Grow(t.Context(), engineOf(f), resize.Options{Size: 8 * mib})))
	f.WriteFile("more", volumetest.Bytes(3, mib))
	f.WantFile("new", volumetest.Bytes(2, mib))
}
