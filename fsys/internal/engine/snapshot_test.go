package engine_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

func engineOf(f *volumetest.Fixture) *fsys.Engine { return f.Volume.(*fsys.Engine) }

// snap makes a snapshot, and returns what it must hold.
func snap(f *volumetest.Fixture, name string) volumetest.Tree {
	f.T.Helper()
	f.Must(errorOf(engineOf(f).CreateSnapshot(name)))
	return f.Tree()
}

func wantDevice(f *volumetest.Fixture, dev disk.Device, want volumetest.Tree) {
	f.T.Helper()
	got, err := volumetest.ReadDevice(dev)
	if diff := got.Diff(want); diff != "" || err != nil {
		f.T.Fatalf("%s (%v):\n%s", dev.Info().Name, err, diff)
	}
}

func wantSnapshot(f *volumetest.Fixture, name string, want volumetest.Tree) {
	f.T.Helper()
	dev, err := engineOf(f).OpenSnapshot(name)
	f.Must(err)
	wantDevice(f, dev, want)
	f.Must(dev.Close())
}

func featuresOn(f *volumetest.Fixture) layout.Features {
	sb, err := layout.ReadSuperblock(f.Device)
	f.Must(err)
	return sb.Features
}

func TestSnapshotsFlagLastsOnlyAsLongAsTheyDo(t *testing.T) {
	f := volumetest.New(t, 8*mib)
	volumetest.Populate(f.Paths)
	before := f.Usage()
	snap(f, "a")
	if got := featuresOn(f); got != (layout.Features{ReadOnly: layout.FeatureSnapshots}) {
		t.Errorf("with a snapshot, the features are %+v", got)
	}
	if taken := (before.FreeBlocks - f.Usage().FreeBlocks) * block; taken == 0 || taken > 64<<10 {
		t.Errorf("it takes %d bytes", taken)
	}
	f.WriteFile("new", volumetest.Bytes(1, 50*block))
	snap(f, "b")
	f.Remove("new")
	f.Must(engineOf(f).DeleteSnapshot("a"))
	f.Must(engineOf(f).DeleteSnapshot("b"))
	if got := featuresOn(f); got != (layout.Features{}) || f.Usage() != before {
		t.Errorf("with none left, the features are %+v and the usage %+v, want %+v", got, f.Usage(), before)
	}
}

func TestSnapshotsAreRefusedForTheirCause(t *testing.T) {
	f := volumetest.New(t, 8*mib)
	e := engineOf(f)
	for _, name := range []string{"", "a/b", "a\x00", strings.Repeat("n", 256)} {
		f.WantErr(errorOf(e.CreateSnapshot(name)), syscall.EINVAL)
	}
	f.WantErr(e.DeleteSnapshot("a"), syscall.ENOENT)
	f.WantErr(errorOf(e.OpenSnapshot("a")), syscall.ENOENT)
	f.WriteFile("file", nil)
	snap(f, "a")
	snap(f, "b")
	f.WantErr(errorOf(e.CreateSnapshot("a")), syscall.EEXIST)
	f.WantErr(e.Rollback("a", fsys.RollbackOptions{}), syscall.ENOTEMPTY)

	dev, err := e.OpenSnapshot("b")
	f.Must(err)
	f.WantErr(e.DeleteSnapshot("b"), syscall.EBUSY)
	f.WantErr(e.Rollback("b", fsys.RollbackOptions{}), syscall.EBUSY)
	f.Must(dev.Close())
	held := f.Hold("file")
	f.WantErr(e.Rollback("b", fsys.RollbackOptions{}), syscall.EBUSY)
	f.Forget(held, 1)
	f.WantErr(errorOf(resize.Grow(t.Context(), e, resize.Options{Size: 4 * mib})), syscall.ENOTSUP)

	f.Shut()
	f.WantErr(errorOf(resize.Resize(t.Context(), f.Device, resize.Options{Minimum: true})), syscall.ENOTSUP)
	f.Config.Open.ReadOnly = true
	f.Reopen()
	e = engineOf(f)
	f.WantErr(errorOf(e.CreateSnapshot("c")), syscall.EROFS)
	f.WantErr(e.DeleteSnapshot("a"), syscall.EROFS)
	f.WantErr(e.Rollback("b", fsys.RollbackOptions{}), syscall.EROFS)
}

func TestAThousandSnapshotsAndNoMore(t *testing.T) {
	f := volumetest.New(t, 64*mib)
	ino, before := f.WriteFile("file", volumetest.Bytes(0, block)), f.Usage()
	name := func(i int) string { return fmt.Sprintf("%0255d", i) }
	want := map[int]volumetest.Tree{}
	for i := range fsys.MaxSnapshots {
		f.Write(ino, volumetest.Bytes(uint64(i), block), 0)
		want[i] = snap(f, name(i))
	}
	f.Reopen()
	f.WantErr(errorOf(engineOf(f).CreateSnapshot("more")), syscall.EMLINK)
	for step := range fsys.MaxSnapshots {
		i := step * 37 % fsys.MaxSnapshots
		if step%20 == 0 {
			wantSnapshot(f, name(i), want[i])
		}
		f.Must(engineOf(f).DeleteSnapshot(name(i)))
	}
	if f.Usage() != before {
		t.Errorf("the usage is %+v, want %+v", f.Usage(), before)
	}
}

func TestSnapshotsSizeIsWhatDeletingItFrees(t *testing.T) {
	f := volumetest.New(t, 16*mib)
	f.WriteFile("in a", volumetest.Bytes(1, 100*block))
	f.WriteFile("in a and b", volumetest.Bytes(2, 200*block))
	snap(f, "a")
	f.Remove("in a")
	f.WriteFile("in b", volumetest.Bytes(3, 400*block))
	snap(f, "b")
	f.Remove("in b")
	f.Remove("in a and b")
	snap(f, "c")
	for _, c := range []struct {
		name string
		data int64
	}{{"b", 400}, {"a", 300}} {
		size, err := engineOf(f).SnapshotSize(c.name)
		f.Must(err)
		before := f.Usage().FreeBlocks
		f.Must(engineOf(f).DeleteSnapshot(c.name))
		if freed := int64(f.Usage().FreeBlocks-before) * block; size != freed || size < c.data*block || size > (c.data+8)*block {
			t.Errorf("%s has %d blocks of its own, is said to take %d bytes, and freed %d", c.name, c.data, size, freed)
		}
	}
}

func TestFullVolumeUnderASnapshotCanBeFreed(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	const files = 400
	for i := range files {
		f.WriteFile(fmt.Sprint(i), nil)
	}
	old := f.WriteFile("old", volumetest.Bytes(1, 300*block))
	first := snap(f, "first")
	f.Write(old, []byte("x"), 0)
	second := snap(f, "second")
	f.Fill("ballast", 0)
	f.WantErr(errorOf(f.SetAttr(f.Ino("200"), fsys.Change{Fields: fsys.ChangeUID, UID: 1})), syscall.ENOSPC)
	_, _, err := f.WriteAt(old, make([]byte, block), 50*block, 0)
	f.WantErr(err, syscall.ENOSPC)

	// Deleting draws on the reserve until that is gone too.
	removed := 0
	for ; removed < files && f.Unlink(fsys.RootIno, fmt.Sprint(removed)) == nil; removed++ {
	}
	if removed < 100 || removed == files {
		t.Errorf("%d files could be removed", removed)
	}
	f.Must(engineOf(f).DeleteSnapshot("first"))
	wantSnapshot(f, "second", second)
	for ; removed < files && f.Unlink(fsys.RootIno, fmt.Sprint(removed)) == nil; removed++ {
	}
	f.Must(engineOf(f).Rollback("second", fsys.RollbackOptions{}))
	f.WantTree(second)
	if first.Equal(second) || f.Usage().FreeBlocks == 0 {
		t.Errorf("after the rollback: %+v", f.Usage())
	}
}

func TestGenerationsAndIDsDoNotRepeatAfterARollback(t *testing.T) {
	f := volumetest.New(t, mib)
	snap(f, "a")
	f.WriteFile("file", nil)
	undone := f.Stat("file")
	later, err := engineOf(f).CreateSnapshot("b")
	f.Must(err)
	f.Must(engineOf(f).Rollback("a", fsys.RollbackOptions{DeleteLater: true}))
	f.Reopen()
	f.WriteFile("other", nil)
	again, err := engineOf(f).CreateSnapshot("b")
	f.Must(err)
	if now := f.Stat("other"); now.Ino != undone.Ino || now.Generation <= undone.Generation || again.ID <= later.ID {
		t.Errorf("inode %d of generation %d and snapshot %d follow %d, %d and %d", now.Ino, now.Generation, again.ID, undone.Ino, undone.Generation, later.ID)
	}
}

// The small images of the model have only one block of the bitmap.
func TestSnapshotsSpanBlocksOfTheBitmap(t *testing.T) {
	const span = layout.BitsPerBlock * block
	f := volumetest.New(t, 3*span)
	reserve := func(name string, size int64) {
		f.Must(f.Allocate(f.WriteFile(name, nil), 0, size, 0))
		f.WriteFile(name+" data", volumetest.Bytes(uint64(size), 9*block))
	}
	reserve("a", span/2)
	first, usage := snap(f, "first"), f.Usage()
	reserve("b", span)
	f.Remove("a")
	second := snap(f, "second")
	reserve("c", span-mib)
	f.Remove("b data")
	f.Must(errorOf(resize.Grow(t.Context(), engineOf(f), resize.Options{Size: 40 * span})))
	reserve("d", 2*span)
	f.Remove("c")
	wantSnapshot(f, "first", first)
	wantSnapshot(f, "second", second)
	f.Must(engineOf(f).Rollback("first", fsys.RollbackOptions{DeleteLater: true}))
	f.WantTree(first)
	f.Must(f.Sync())
	f.Must(volumetest.Check(f.Device.Clone()))
	f.Must(engineOf(f).DeleteSnapshot("first"))
	if now := f.Usage(); now.Blocks-now.FreeBlocks != usage.Blocks-usage.FreeBlocks-usage.SnapshotBlocks {
		t.Errorf("the usage is %+v, and was %+v", now, usage)
	}
}

func TestTrimAndGrowthLeaveWhatOnlyASnapshotHas(t *testing.T) {
	f := volumetest.New(t, 16*mib)
	volumetest.Populate(f.Paths)
	f.WriteFile("long", volumetest.Bytes(1, 9*mib)) // which has a block of the checksum table to itself
	want := snap(f, "s")
	f.Remove("long")
	f.Shut()
	f.Must(errorOf(resize.Trim(t.Context(), f.Device)))
	f.Must(errorOf(resize.Resize(t.Context(), f.Device, resize.Options{Size: 16*mib + 100*block})))
	f.Must(errorOf(resize.Resize(t.Context(), f.Device, resize.Options{Size: 200 * mib})))
	f.Reopen()
	wantSnapshot(f, "s", want)
}
