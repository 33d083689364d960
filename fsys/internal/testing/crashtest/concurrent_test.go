package crashtest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/model"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A writer changes one file, and remembers each version and when it was synced.
type writer struct {
	name     string
	ino      fsys.Ino
	model    *model.Model
	versions []volumetest.Node
	synced   map[int]int // the length of the recording, by version
}

func (w *writer) run(v fsys.Volume, rec *disktest.Recording, rng *rand.Rand) error {
	for range 40 {
		off, data, kind := rng.Int64N(6*block), volumetest.Bytes(rng.Uint64(), 1+rng.IntN(3*block)), rng.IntN(8)
		for _, v := range []fsys.Volume{v, w.model} {
			var err error
			switch kind {
			case 0:
				_, err = v.SetAttr(w.ino, fsys.Change{Fields: fsys.ChangeSize, Size: off})
			case 1:
				err = v.Allocate(w.ino, off, int64(len(data)), fsys.AllocateZero)
			default:
				_, _, err = v.WriteAt(w.ino, data, off, 0)
			}
			if err != nil {
				return err
			}
		}
		node := w.model.Node(w.ino)
		node.FirstName = w.name
		w.versions = append(w.versions, node)
		if rng.IntN(4) == 0 {
			if err := v.Sync(); err != nil {
				return err
			}
			w.synced[len(w.versions)-1] = rec.Len()
		}
	}
	return nil
}

func (w *writer) explain(got volumetest.Tree, after int) error {
	for i := len(w.versions) - 1; i >= 0; i-- {
		if got[w.name].Equal(w.versions[i]) {
			return nil
		}
		if at, ok := w.synced[i]; ok && at <= after {
			return fmt.Errorf("%s is not version %d, which was synced, or any later: %s", w.name, i, got[w.name].Diff(w.versions[i]))
		}
	}
	return fmt.Errorf("%s is as it never was", w.name)
}

// Here commits overlap with operations, as they do under a mount. The schedule
// is not repeatable, but every schedule must pass.
func TestConcurrentWritersEachFindTheirOwnPast(t *testing.T) {
	t.Parallel()
	for round := range uint64(*states/50_000 + 2) {
		scoped(t, func(tb volumetest.TB) { concurrentRound(t, tb, *seed+round) })
	}
}

func concurrentRound(t *testing.T, tb volumetest.TB, seed uint64) {
	config := tiny(mib)
	config.Open.CommitInterval = time.Millisecond
	config.Wrap = func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(disktest.Call) error {
			time.Sleep(rand.N(50 * time.Microsecond)) // to shuffle the goroutines
			return nil
		})
	}
	f := config.New(tb)
	writers := make([]*writer, 4)
	for i := range writers {
		name := fmt.Sprint("/", i)
		writers[i] = &writer{name: name, ino: f.WriteFile(name, nil), synced: map[int]int{}}
	}
	f.Reopen()
	rec, start := f.Device.Record(), f.Tree()

	var wg sync.WaitGroup
	for _, w := range writers {
		var err error
		w.model, err = model.Of(f.Volume, f.Clock.Now)
		f.Must(err)
		w.versions = append(w.versions, start[w.name])
	}
	for i, w := range writers {
		wg.Go(func() {
			if err := w.run(f.Volume, rec, rand.New(rand.NewPCG(seed, uint64(i)))); err != nil {
				t.Errorf("%s: %v", w.name, err)
			}
		})
	}
	wg.Wait()
	f.Shut()

	x := newExplorer(t, seed, 8)
	f.Must(x.explore(rec, func(got volumetest.Tree, after int) (err error) {
		for _, w := range writers {
			err = errors.Join(err, w.explain(got, after))
		}
		return err
	}))
	t.Logf("%d crash states", x.checked)
}
