package crashtest

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

// Each test here sets up one known way for a journaling filesystem to lose data,
// and then checks every crash. Where it can, it makes sure that the trap was set.

// touches reports whether the recording has such a call at any of the offsets.
func touches(rec *disktest.Recording, ops disktest.Op, offsets []int64) bool {
	return slices.ContainsFunc(rec.Calls(), func(c disktest.Call) bool {
		return c.Op&ops != 0 && slices.ContainsFunc(offsets, func(off int64) bool { return c.Off <= off && off < c.Off+c.Length })
	})
}

// fileBlocks returns the offsets of the written blocks that a file may have.
func fileBlocks(f *volumetest.Fixture) []int64 {
	sb, err := layout.ReadSuperblock(f.Device)
	f.Must(err)
	return slices.DeleteFunc(f.Device.Written(), func(off int64) bool {
		return !sb.InData(layout.Run{Start: layout.Addr(off / block), Count: 1})
	})
}

func TestFreedBlockIsNotReusedBeforeTheFreeIsDurable(t *testing.T) {
	t.Parallel()
	config := tiny(mib)
	config.Open.NoDiscard = true
	f := config.New(t)
	size := int64(f.Usage().FreeBlocks-4) * block
	f.WriteFile("old", volumetest.Bytes(1, int(size)))
	f.Reopen()
	old := fileBlocks(f)
	h := newExplorer(t, *seed, 32).run(f, workload.Unlink("old"), workload.Touch("new"), workload.Write("new", 0, size, 2, 0))
	if !touches(h.Recording, disktest.Write, old) || f.Stat("new").Size != size {
		t.Error("the new file did not get the old one's blocks")
	}
}

func TestCommittedDataIsNotOverwrittenInPlace(t *testing.T) {
	t.Parallel()
	f := tiny(mib).New(t)
	f.WriteFile("file", volumetest.Bytes(1, 8*block))
	f.Reopen()
	newExplorer(t, *seed, 32).run(f,
		workload.Write("file", 100, 3*block, 2, 0), workload.Write("file", 200, block, 3, 0), workload.Sync(),
		workload.Write("file", 300, 10, 4, 0), workload.Truncate("file", 6*block+1), workload.Truncate("file", 7*block),
		workload.Allocate("file", 4*block+1, 10, fsys.AllocatePunch))
}

func TestReplayDoesNotWriteOldMetadataOverData(t *testing.T) {
	t.Parallel()
	config := tiny(2 * mib)
	config.Format.JournalBlocks = 256 // so that the log keeps every record
	config.Open.NoDiscard = true
	f := config.New(t)
	file := f.WriteFile("file", nil)
	f.Must(f.SetXattr(file, "user.old", volumetest.Bytes(1, 60_000), 0))
	f.Reopen()
	nodes := fileBlocks(f)
	size := int64(f.Usage().FreeBlocks+10) * block
	h := newExplorer(t, *seed, 16).run(f,
		workload.SetXattr("file", "user.old", volumetest.Bytes(2, 60_000), 0), workload.Sync(),
		workload.RemoveXattr("file", "user.old"), workload.Sync(),
		workload.Write("file", 0, size, 3, 0), workload.Sync())
	if !touches(h.Recording, disktest.Write, nodes) || f.Stat("file").Size != size {
		t.Error("the data did not get the attribute tree's blocks")
	}
}

func TestCrashFreesWhatWasUnlinkedWhileOpen(t *testing.T) {
	t.Parallel()
	f := tiny(mib).New(t)
	for _, name := range []string{"a", "b", "c"} {
		f.WriteFile(name, volumetest.Bytes(1, 3*block))
	}
	f.Reopen()
	newExplorer(t, *seed, 16).run(f,
		workload.Hold(0, "a"), workload.Hold(1, "b"), workload.Unlink("a"), workload.Sync(),
		workload.Rename("c", "b", fsys.RenameOptions{}), workload.CreateUnlinked(2, "/"), workload.Sync(),
		workload.Write("#0", 0, 5*block, 2, 0), workload.Write("#2", 0, block, 3, 0), workload.Release(1), workload.Sync(),
		workload.Link("#2", "named"), workload.Sync())
}

// scattered returns an image with a file of many extents, and the least cache,
// whose transactions hold only a few blocks.
func scattered(t *testing.T) *volumetest.Fixture {
	f := tiny(32 * mib).New(t)
	ino := f.WriteFile("file", volumetest.Bytes(1, 2*block))
	const extents = 1200
	for i := range int64(extents) {
		f.Must(f.Allocate(ino, (2*i+3)*block, block, 0))
	}
	f.Write(ino, volumetest.Bytes(2, block), 2*extents*block)
	f.Config.Open.CacheSize = 1
	return f
}

// vast returns an image with the smallest journal, and a file that covers more
// blocks of the bitmap than that.
func vast(t *testing.T) *volumetest.Fixture {
	const size = layout.MinJournalBlocks * layout.BitsPerBlock * block
	f := tiny(size + size/4).New(t)
	f.Must(f.Allocate(f.WriteFile("file", volumetest.Bytes(1, 2*block)), 0, size, 0))
	return f
}

// commits counts the flushes that follow a write to the log.
func commits(f *volumetest.Fixture, calls []disktest.Call) (n int) {
	log := f.Volume.(*fsys.Engine).Superblock().Log()
	for i, c := range calls[1:] {
		// A mark is one block, and a record at least two.
		if last := calls[i]; c.Op == disktest.Flush && last.Length > block && log.Contains(layout.Addr(last.Off/block)) {
			n++
		}
	}
	return n
}

func TestOperationsLargerThanTheJournalLeaveAPast(t *testing.T) {
	t.Parallel()
	scattered, vast := scattered(t), vast(t)
	scattered.Shut()
	vast.Shut()
	shrinkAndGrow := []workload.Op{workload.Truncate("file", block+1), workload.Truncate("file", 100*mib)}
	for _, c := range []struct {
		name  string
		image *volumetest.Fixture
		ops   []workload.Op
	}{
		{"delete vast", vast, []workload.Op{workload.Unlink("file")}},
		{"truncate vast", vast, shrinkAndGrow},
		{"punch vast", vast, []workload.Op{workload.Allocate("file", 100, 1<<40, fsys.AllocatePunch)}},
		{"delete scattered", scattered, []workload.Op{workload.Unlink("file")}},
		{"truncate scattered", scattered, shrinkAndGrow},
		{"zero scattered", scattered, []workload.Op{workload.Allocate("file", 100, 10*mib, fsys.AllocateZero)}},
		{"allocate scattered", scattered, []workload.Op{workload.Allocate("file", 0, 10*mib, 0)}},
		{"write scattered", scattered, []workload.Op{workload.Write("file", 100, 3*mib, 3, 0)}},
	} {
		t.Run(c.name, func(t *testing.T) {
			x, f := newExplorer(t, *seed, 3), c.image.Config.On(t, c.image.Device.Clone())
			n := commits(f, x.run(f, c.ops...).Calls())
			if t.Logf("%d commits, %d crash states", n, x.checked); n < 2 {
				t.Error("it fitted one transaction")
			}
		})
	}
}

func TestLogSpaceIsNotReusedBeforeItsBlocksAreHome(t *testing.T) {
	t.Parallel()
	f := tiny(mib).New(t)
	var ops []workload.Op
	for i := range layout.MinJournalBlocks { // each commit takes at least a block
		ops = append(ops, workload.Mkdir(fmt.Sprint(i)), workload.Sync())
	}
	newExplorer(t, *seed, 12).run(f, ops...)
}

func TestReaderOfADirtyJournalSeesItAndWritesNothing(t *testing.T) {
	t.Parallel()
	image, want := sweptImage(t, volumetest.Populate)
	config := tiny(0)
	config.Open = fsys.Options{ReadOnly: true, Atime: fsys.StrictAtime, CacheSize: 1}
	rec := image.Record()
	f := config.On(t, image)
	f.WantTree(want)
	f.WantErr(f.Unlink(f.Split("files/tiny")), syscall.EROFS)
	f.Must(f.Sync())
	f.Shut()
	if rec.Len() > 0 {
		t.Errorf("the device was sent %v", rec.Calls())
	}
}

// A process killed within its commit leaves a record that can be read but may
// yet be lost. Its successor must not build on that without a flush.
func TestKillThenReopenThenPowerCutLeavesAPast(t *testing.T) {
	t.Parallel()
	f := tiny(mib).On(t, smallImage(t))
	pair := workload.NewPair(f)
	history := pair.Record(f.Device.Record())
	pair.Do(alphabet...)
	pair.Do(workload.Unlink("a"), workload.Sync())
	pair.Reopen()

	x := newExplorer(t, *seed, 16)
	for killed := range history.Len() + 1 {
		dev, rec := history.Kill(killed)
		next := tiny(mib).On(t, dev)
		opened, seen := rec.Len(), next.Tree()
		x.must(history.Explain(seen, killed), pair)
		next.Shut()
		x.must(x.explore(rec, func(got volumetest.Tree, after int) error {
			if after >= opened && !got.Equal(seen) {
				return fmt.Errorf("killed after %d calls, the volume lost what it had shown:\n%s", killed, got.Diff(seen))
			}
			return history.Explain(got, killed)
		}), pair)
	}
}

func TestDiscardLandsNeitherEarlyNorAfterReuse(t *testing.T) {
	t.Parallel()
	f := tiny(mib).New(t)
	size := int64(f.Usage().FreeBlocks-4) * block
	f.WriteFile("file", volumetest.Bytes(1, int(size)))
	f.Reopen()
	old := fileBlocks(f)
	h := newExplorer(t, *seed, 32).run(f,
		workload.Truncate("file", 0), workload.Sync(), workload.Write("file", 0, size, 2, 0), workload.Sync(),
		workload.Truncate("file", 0), workload.Write("file", 0, size, 3, 0), workload.Unlink("file"))
	if !touches(h.Recording, disktest.Discard, old) {
		t.Error("nothing was discarded")
	}
}

func TestChangeIsDurableOnceTheCommitIntervalHasPassed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := tiny(mib)
		config.Open.CommitInterval = 0 // the default
		f := config.New(t)
		rec := f.Device.Record()
		for i := range 3 {
			time.Sleep(time.Duration(i) * time.Second)
			f.WriteFile(fmt.Sprint(i), volumetest.Bytes(1, 3*block))
			time.Sleep(fsys.DefaultCommitInterval)
			synctest.Wait()
			want := f.Tree()
			_, tail := rec.Kill(rec.Len())
			f.Must(newExplorer(t, *seed, 8).explore(tail, only(want)))
		}
	})
}
