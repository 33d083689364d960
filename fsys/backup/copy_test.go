package backup_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/backup"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

const (
	block = layout.BlockSize
	mib   = 1 << 20
)

func engineOf(f *volumetest.Fixture) *fsys.Engine { return f.Volume.(*fsys.Engine) }

// snapshotOf makes a snapshot and opens it.
func snapshotOf(f *volumetest.Fixture, name string) disk.Device {
	_, err := engineOf(f).CreateSnapshot(name)
	f.Must(err)
	dev, err := engineOf(f).OpenSnapshot(name)
	f.Must(err)
	return dev
}

func populated(t *testing.T) *volumetest.Fixture {
	f := volumetest.New(t, 8*mib)
	volumetest.Populate(f.Paths)
	return f
}

func TestCopyIsWholeOnADeviceOfJunkAndHasNoSnapshots(t *testing.T) {
	f := populated(t)
	reserved := f.WriteFile("reserved", nil)
	f.Must(f.Allocate(reserved, 0, 100*block, 0))
	want, src := f.Tree(), snapshotOf(f, "s")
	later := volumetest.Bytes(987, 100*block)
	f.Write(reserved, later, 0)

	for _, size := range []int64{0, 8 * mib, 20 * mib} {
		dst := disktest.New(size)
		f.Must(backup.Copy(t.Context(), dst, src, backup.Options{}))
		if dst.Info().Size != 8*mib {
			t.Errorf("a device of %d bytes now has %d", size, dst.Info().Size)
		}
		image := make([]byte, 8*mib)
		if _, err := dst.ReadAt(image, 0); err != nil || bytes.Contains(image, later[:block]) {
			t.Errorf("the copy holds what was written after the snapshot (%v)", err)
		}
		copied := volumetest.Defaults(0).On(t, dst)
		copied.WantTree(want)
		if sb := engineOf(copied).Superblock(); sb.Features != (layout.Features{}) || copied.Usage().SnapshotBlocks != 0 {
			t.Errorf("the copy has features %+v and %+v", sb.Features, copied.Usage())
		}
		// Its count of commits must go on from the original's, for snapshots of its own.
		own := snapshotOf(copied, "own")
		copied.Remove("reserved")
		got, err := volumetest.ReadDevice(own)
		if diff := got.Diff(want); diff != "" || err != nil {
			t.Errorf("a snapshot of the copy (%v):\n%s", err, diff)
		}
	}
}

func TestCopyOfAKilledImageHasWhatItsJournalDoes(t *testing.T) {
	f := populated(t)
	snapshotOf(f, "s")
	f.WriteFile("last", volumetest.Bytes(1, 3*block))
	f.Must(f.Sync())
	want, dst := f.Tree(), disktest.New(0)
	f.Must(backup.Copy(t.Context(), dst, f.Device.Clone(), backup.Options{}))
	volumetest.Defaults(0).On(t, dst).WantTree(want)
}

func TestPowerCutLeavesTheOldVolumeOrNoneOrTheCopy(t *testing.T) {
	old := volumetest.New(t, 8*mib)
	old.WriteFile("old", volumetest.Bytes(1, 3*block))
	before := old.Tree()
	old.Shut()
	f, dst := populated(t), old.Device.Clone()
	recording := dst.Record()
	f.Must(backup.Copy(t.Context(), dst, snapshotOf(f, "s"), backup.Options{}))
	want := f.Tree()
	for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 0)), 6) {
		v, err := fsys.Open(crash.Device, fsys.Options{ReadOnly: true})
		if errors.Is(err, layout.ErrNotImage) {
			continue
		}
		f.Must(err)
		if got, err := volumetest.Read(v); !got.Equal(before) && !got.Equal(want) {
			t.Fatalf("%v (%v):\n%s", crash, err, got.Diff(want))
		}
	}
}

func TestDamagedSourceGivesNoCopy(t *testing.T) {
	f, data := volumetest.New(t, mib), volumetest.Bytes(1, block)
	f.WriteFile("file", data)
	f.Shut()
	src, dst, image := f.Device.Clone(), disktest.New(0), make([]byte, mib)
	_, err := src.ReadAt(image, 0)
	f.Must(err)
	_, err = src.WriteAt([]byte{^data[0]}, int64(bytes.Index(image, data)))
	f.Must(err)
	f.WantErr(backup.Copy(t.Context(), dst, src, backup.Options{}), syscall.EIO)
	_, err = fsys.Open(dst, fsys.Options{ReadOnly: true})
	f.WantErr(err, layout.ErrNotImage)
}

func TestEachFailureOfTheDestinationIsReported(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	f.WriteFile("file", volumetest.Bytes(1, 3*mib))
	src := snapshotOf(f, "s")
	for n := 1; ; n++ {
		dst := disktest.Fail(disktest.New(4*mib), disktest.Fault{Ops: disktest.Write | disktest.Flush, N: n})
		if err := backup.Copy(t.Context(), dst, src, backup.Options{}); dst.Failed() != (err != nil) {
			t.Fatalf("call %d failed: %t; the error is %v", n, dst.Failed(), err)
		}
		if !dst.Failed() {
			return
		}
	}
}

func TestDestinationThatIsTooSmallLosesNothing(t *testing.T) {
	f, small := populated(t), volumetest.New(t, mib)
	small.WriteFile("kept", []byte("kept"))
	small.Shut()
	fixed, err := disk.NewWindow(small.Device, 0, mib)
	f.Must(err)
	f.WantErr(backup.Copy(t.Context(), fixed, snapshotOf(f, "s"), backup.Options{}), syscall.ENOSPC)
	small.Reopen()
	small.WantFile("kept", []byte("kept"))
}
