package engine_test

import (
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

// twoSnapshots returns a closed image with the snapshots "a" and "b", each of which has
// copies of its own, and what "a" holds.
func twoSnapshots(t *testing.T) (*disktest.Device, volumetest.Tree) {
	f := volumetest.New(t, 4*mib)
	f.WriteFile("in a", volumetest.Bytes(1, 20*block))
	first := snap(f, "a")
	f.Remove("in a")
	f.WriteFile("in b", volumetest.Bytes(2, 20*block))
	snap(f, "b")
	f.Remove("in b")
	f.Shut()
	return f.Device, first
}

// eachFailedRead opens a copy of an image with a cold cache, and calls try with each
// read in turn failing once, for as long as try reaches that read.
func eachFailedRead(t *testing.T, image *disktest.Device, try func(*volumetest.Fixture)) {
	for n, reached := 1, true; reached; n++ {
		config, reads, armed := volumetest.Defaults(0), 0, false
		config.Open.CacheSize, config.Open.Report = 1, func(error) {}
		config.Wrap = func(dev disk.Device) disk.Device {
			return disktest.Intercept(dev, func(c disktest.Call) error {
				if armed && c.Op == disktest.Read {
					if reads++; reads == n {
						return syscall.EIO
					}
				}
				return nil
			})
		}
		f := config.On(t, image.Clone())
		armed = true
		try(f)
		armed, reached = false, reads >= n
	}
}

// The flag is all that keeps an older version from reading half of a rollback.
func TestUnfinishedRollbackKeepsItsFlag(t *testing.T) {
	image, want := twoSnapshots(t)
	unfinished := 0
	eachFailedRead(t, image, func(f *volumetest.Fixture) {
		if engineOf(f).Rollback("a", fsys.RollbackOptions{DeleteLater: true}) == nil {
			return
		}
		if _, err := f.StatFS(); err == nil {
			return // it had not begun
		}
		unfinished++
		f.WantErr(errorOf(engineOf(f).CreateSnapshot("c")), syscall.EBUSY)
		if featuresOn(f).Required != layout.FeatureRollback {
			t.Errorf("the features are %+v", featuresOn(f))
		}
		f.Reopen()
		f.WantTree(want)
	})
	if unfinished == 0 {
		t.Error("no read failed during the rollback")
	}
}

func TestDamageRefusesARollbackOrDoesNotHinderIt(t *testing.T) {
	image, want := twoSnapshots(t)
	sb, err := layout.ReadSuperblock(image)
	if err != nil {
		t.Fatal(err)
	}
	refused := 0
	for _, off := range image.Written() {
		dev, b := image.Clone(), make([]byte, block)
		p := volumetest.Paths{T: t}
		p.Must(errorOf(dev.ReadAt(b, off)))
		kind := layout.ReadHeader(b).Kind
		if !layout.Sealed(b, sb.Salt) || kind != layout.KindCopy && kind != layout.KindBlockBitmap {
			continue
		}
		p.Must(errorOf(dev.WriteAt(make([]byte, block), off)))
		e, err := fsys.Open(dev, volumetest.Defaults(0).Open)
		p.Must(err)
		p.Volume = e
		before := p.Tree()
		if err := e.Rollback("a", fsys.RollbackOptions{DeleteLater: true}); err == nil {
			p.WantTree(want)
		} else if _, stuck := e.Snapshots(); stuck != nil {
			t.Errorf("the rollback had begun when it found: %v", err)
		} else {
			p.WantErr(err, syscall.EIO)
			p.WantTree(before)
			refused++
		}
		p.Must(e.Close())
	}
	if refused == 0 {
		t.Error("no rollback met damage")
	}
}

// The copies that a deletion has yet to remove may be of blocks that are already free,
// and the superblock may have ceased to name a tree that the engine still has.
func TestGrowthFinishesADeletionFirst(t *testing.T) {
	image, _ := twoSnapshots(t)
	f := volumetest.Defaults(0).On(t, image.Clone())
	f.Must(engineOf(f).DeleteSnapshot("b"))
	f.Shut()
	unfinished := 0
	eachFailedRead(t, f.Device, func(f *volumetest.Fixture) {
		e := engineOf(f)
		if e.DeleteSnapshot("a") == nil {
			return
		}
		if list, _ := e.Snapshots(); len(list) > 0 {
			return
		}
		unfinished++
		f.Must(errorOf(resize.Grow(t.Context(), e, resize.Options{Size: 8 * mib})))
		if f.Usage().SnapshotBlocks > 0 || featuresOn(f) != (layout.Features{}) {
			t.Errorf("the usage is %+v, and the features %+v", f.Usage(), featuresOn(f))
		}
	})
	if unfinished == 0 {
		t.Error("no read failed during the deletion")
	}
}

// That is when a backup is most wanted.
func TestViewsOpenAfterTheDeviceHasFailed(t *testing.T) {
	config, broken := volumetest.Defaults(4*mib), false
	config.Open.Report = func(error) {}
	config.Wrap = func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(c disktest.Call) error {
			if broken && c.Op == disktest.Flush {
				return syscall.EIO
			}
			return nil
		})
	}
	f := config.New(t)
	volumetest.Populate(f.Paths)
	past := snap(f, "s")
	f.Remove("files/fragmented")
	f.WriteFile("durable", volumetest.Bytes(1, 3*block))
	f.Must(f.Sync())
	f.WriteFile("in doubt", volumetest.Bytes(2, 3*block))
	broken = true
	f.WantErr(f.Sync(), syscall.EIO)

	wantSnapshot(f, "s", past)
	wantDevice(f, instantOf(f), f.Tree())
	f.Abandon()
}
