package crashtest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

// sweptImage returns a killed image with a dirty journal and an orphan, so that
// opening it has work to do. If populated, it has more metadata than the least cache holds.
func sweptImage(t *testing.T, fill func(volumetest.Paths)) (*disktest.Device, volumetest.Tree) {
	f := tiny(4 * mib).New(t)
	fill(f.Paths)
	f.Reopen()
	f.WriteFile("orphan", volumetest.Bytes(1, 3*block))
	f.Hold("orphan")
	f.Remove("orphan")
	f.Must(f.Sync())
	tree := f.Tree()
	f.Abandon()
	return f.Device, tree
}

// sweptWorkload returns every kind of operation, on every structure of a
// populated image, with enough syncs to fill the log more than once.
func sweptWorkload() (ops []workload.Op) {
	wide := func(i int) string { return fmt.Sprintf("wide/%03d-%s", i, strings.Repeat("w", 180)) }
	for _, op := range []workload.Op{
		workload.Touch("wide/new"),
		workload.Write("wide/new", 0, mib+3*block, 1, 0),
		workload.Write("files/plain", 100, 3*block, 2, 0),
		workload.Write("files/tiny", 10, 2*block, 3, 0),
		workload.Write("files/reserved", 10, 4*block, 4, 0),
		workload.Truncate("files/plain", 2*block+5),
		workload.Truncate("files/plain", 5*block),
		workload.Allocate("files/fragmented", 100, 20*block, fsys.AllocatePunch),
		workload.Truncate("files/fragmented", 50*block),
		workload.Allocate("files/block", 100, 5*block, fsys.AllocateZero),
		workload.Rename(wide(7), "a/b/c/deep", fsys.RenameOptions{}),
		workload.Rename("a/b", wide(30), fsys.RenameOptions{Exchange: true}),
		workload.Rename(wide(50), "shared/moved", fsys.RenameOptions{Whiteout: true}),
		workload.Link("attrs/many", "wide/link"),
		workload.Mkdir("shared/dir"),
		workload.Create("special/target", fsys.Spec{Mode: fsys.TypeSymlink, Target: strings.Repeat("t", fsys.MaxTarget)}),
		workload.SetXattr("attrs/large", "trusted.large", volumetest.Bytes(5, 20_000), 0),
		workload.RemoveXattr("attrs/many", "user.20"),
		workload.Swap("files/sparse", "a/link"),
		workload.Hold(0, "files/fragmented"),
		workload.Unlink("files/fragmented"),
		workload.Release(0),
		workload.CreateUnlinked(1, "shared"),
		workload.Link("#1", "named"),
		workload.Unlink("attrs/large"),
		workload.Unlink("wide/new"),
		workload.Rmdir("empty"),
	} {
		ops = append(ops, op, workload.Sync())
	}
	return append(ops, workload.ReadAll())
}

// sparsely fills an image with little more than snapshotWorkload needs, since a sweep
// reads each snapshot whole at every turn.
func sparsely(p volumetest.Paths) {
	p.Mkdir("files")
	p.WriteFile("files/empty", nil)
	p.WriteFile("files/plain", volumetest.Bytes(1, 3*block))
	p.Must(p.Allocate(p.WriteFile("files/reserved", nil), 0, 2*block, 0))
	p.Symlink(strings.Repeat("t", 500), "link") // which takes a node
}

// snapshotWorkload returns every operation on snapshots, with an instant and growth,
// among changes that need copies of every kind of block. It leaves one snapshot.
func snapshotWorkload() []workload.Op {
	return []workload.Op{
		workload.CreateSnapshot("brief"),
		workload.Touch("files/new"),
		workload.DeleteSnapshot("brief"),
		workload.CreateSnapshot("first"),
		workload.OpenInstant(),
		workload.Write("files/plain", 100, 2*block, 2, 0),
		workload.Unlink("link"),
		workload.Sync(),
		workload.CloseInstant(),
		workload.CreateSnapshot("second"),
		workload.Write("files/reserved", 10, 2*block, 3, 0),
		workload.Grow(300),
		workload.Rollback("first", fsys.RollbackOptions{DeleteLater: true}),
		workload.Mkdir("dir"),
		workload.Sync(),
	}
}

// A subject is what a sweep is run on: how the image is filled, and what is done to it.
type subject struct {
	fill func(volumetest.Paths)
	ops  []workload.Op
}

// eachSubject runs a test for the operations on files, and for those on snapshots.
func eachSubject(t *testing.T, test func(*testing.T, subject)) {
	t.Parallel()
	for name, s := range map[string]subject{
		"files":     {volumetest.Populate, sweptWorkload()},
		"snapshots": {sparsely, snapshotWorkload()},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

// sweep calls try with each N in turn, until the device makes no Nth call.
func sweep(t *testing.T, fault disktest.Fault, try func(volumetest.TB, disktest.Fault) (failed bool)) {
	t.Helper()
	defer func() { t.Logf("swept %v as far as call %d", fault.Ops, fault.N) }()
	for failed := true; failed && !t.Failed(); {
		fault.N++
		scoped(t, func(tb volumetest.TB) { failed = try(tb, fault) })
	}
	if fault.N < 2 {
		t.Error("the device was never called")
	}
}

// A faultyRun is a volume with the least cache, beside its model, on a device
// whose fault counts calls from when the volume is open.
type faultyRun struct {
	*volumetest.Fixture
	pair    *workload.Pair
	history *workload.History
	failing *disktest.Failing
}

func newFaultyRun(tb volumetest.TB, image *disktest.Device, fault disktest.Fault) *faultyRun {
	config := tiny(image.Info().Size)
	config.Open.CacheSize = 1
	r := &faultyRun{Fixture: config.On(tb, image.Clone())}
	r.pair = workload.NewPair(r.Fixture)
	var dev struct{ disk.Resizer }
	r.Config.Wrap = func(disk.Device) disk.Device {
		dev.Resizer = r.Device
		return &dev
	}
	r.pair.Reopen() // with the cache cold
	r.Config.Wrap = nil
	r.history = r.pair.Record(r.Device.Record())
	r.failing = disktest.Fail(r.Device, fault)
	dev.Resizer = r.failing
	return r
}

// The fault passes at once, so a retry would succeed: only the engine's own
// memory of it can keep a later sync from lying.
func TestEachFailedWriteOrFlushIsFinalAndLeavesAPast(t *testing.T) { eachSubject(t, failEachWrite) }

func failEachWrite(t *testing.T, s subject) {
	image, _ := sweptImage(t, s.fill)
	x := newExplorer(t, *seed, 3)
	sweep(t, disktest.Fault{Ops: disktest.Write | disktest.Flush}, func(tb volumetest.TB, fault disktest.Fault) bool {
		r := newFaultyRun(tb, image, fault)
		for _, op := range s.ops {
			err := r.pair.Try(op)
			if r.failing.Failed() {
				r.wantReadOnly(op)
				break
			}
			r.Must(err)
		}
		v := r.Volume
		r.Volume = nil
		if err := v.Close(); (err != nil) != r.failing.Failed() {
			t.Errorf("the device failed: %v; Close returned %v", r.failing.Failed(), err)
		}
		r.Reports()
		// Earlier cuts are those of the run with no fault, which comes last.
		end := r.history.Len()
		_, tail := r.history.Kill(end)
		x.must(x.explore(tail, func(got volumetest.Tree, _ int) error { return r.history.Explain(got, end) }), r.pair)
		return r.failing.Failed()
	})
}

// wantReadOnly checks a volume whose device has failed under op: it changes
// nothing, syncs nothing and sends the device nothing, and still reads right.
func (r *faultyRun) wantReadOnly(op workload.Op) {
	r.T.Helper()
	if len(r.Reports()) == 0 {
		r.T.Errorf("the failure was not reported")
	}
	calls := r.history.Len()
	defer func() {
		if late := r.history.Calls()[calls:]; len(late) > 0 {
			r.T.Errorf("after its failure the device was sent %v", late)
		}
	}()
	if r.halfRolledBack(op) {
		r.WantErr(r.Sync(), syscall.EIO)
		return
	}
	for range 2 {
		r.WantErr(r.Sync(), syscall.EIO)
		_, err := r.Create(fsys.RootIno, "late", fsys.Spec{Mode: fsys.TypeRegular})
		r.WantErr(err, syscall.EROFS)
		_, _, err = r.WriteAt(r.Ino("files/empty"), volumetest.Bytes(0, block), 0, 0)
		r.WantErr(err, syscall.EROFS)
	}
	if !r.Usage().ReadOnly {
		r.T.Errorf("the volume does not say that it is read-only")
	}
	// Data that never reached the device cannot be read back, but only as EIO.
	if tree, err := volumetest.ReadAll(r.Volume); err == nil {
		r.Must(r.history.Explain(tree, calls))
	} else if maps.DeleteFunc(tree, func(_ string, n volumetest.Node) bool { return n.Err == nil }); len(tree) > 1 {
		r.T.Errorf("%v cost more than its own file: %v", op, err)
	} else {
		r.WantErr(err, syscall.EIO)
	}
}

// halfRolledBack reports whether op is a rollback that the device has cut short, after
// which the volume refuses every call.
func (r *faultyRun) halfRolledBack(op workload.Op) bool {
	_, err := r.StatFS()
	return errors.Is(err, syscall.EBUSY) && strings.HasPrefix(op.String(), "roll back")
}

// An operation that meets a failed read is refused whole, or but for the front
// of a long write. The rest go on, and what they commit has no trace of it.
// The device's errno is one that the engine also has a meaning for.
func TestEachFailedReadRefusesOneOperationAndHarmsNothing(t *testing.T) {
	t.Parallel()
	image, _ := sweptImage(t, volumetest.Populate)
	sweep(t, disktest.Fault{Ops: disktest.Read, Errno: syscall.ENOSPC}, func(tb volumetest.TB, fault disktest.Fault) bool {
		r := newFaultyRun(tb, image, fault)
		for _, op := range sweptWorkload() {
			before := r.failing.Failed()
			if err := r.pair.Try(op); err != nil {
				if before || !r.failing.Failed() {
					t.Fatalf("%v, in which no read failed: %v", op, err)
				}
				r.WantErr(err, syscall.EIO)
			}
		}
		failed := r.failing.Failed()
		if len(r.Reports()) == 0 && failed {
			t.Error("the failure was not reported")
		}
		r.Kill()
		r.Must(r.history.Explain(r.Tree(), r.history.Len()))
		return failed
	})
}

// A deletion or a rollback takes many steps, so a read can fail when it has taken effect.
// The next writer must then finish it.
func TestEachFailedReadAmongSnapshotsLeavesAPast(t *testing.T) {
	t.Parallel()
	image, _ := sweptImage(t, sparsely)
	// An instant is only read, and reading it whole would be most of the sweep.
	ops := slices.DeleteFunc(snapshotWorkload(), func(op workload.Op) bool { return strings.HasSuffix(op.String(), "instant") })
	sweep(t, disktest.Fault{Ops: disktest.Read}, func(tb volumetest.TB, fault disktest.Fault) bool {
		r := newFaultyRun(tb, image, fault)
		for _, op := range ops {
			if err := r.pair.Try(op); err != nil && !r.failing.Failed() {
				t.Fatalf("%v, in which no read failed: %v", op, err)
			} else if r.failing.Failed() {
				break
			}
		}
		failed := r.failing.Failed()
		r.Shut()
		r.Reports()
		r.Reopen()
		tree, err := volumetest.ReadAll(r.Volume)
		r.Must(errors.Join(err, r.history.Explain(tree, r.history.Len())))
		return failed
	})
}

// A truncate frees blocks in steps after the one that sets the size, so a read can
// fail when it has already taken effect.
func TestFailedReadInALongTruncateGivesAnErrorOnlyIfNothingChanged(t *testing.T) {
	t.Parallel()
	image := tiny(8 * mib).New(t)
	ino := image.WriteFile("file", nil)
	for i := range int64(1000) {
		image.Must(image.Allocate(ino, 2*i*block, block, 0))
	}
	image.Shut()
	sweep(t, disktest.Fault{Ops: disktest.Read}, func(tb volumetest.TB, fault disktest.Fault) bool {
		r := newFaultyRun(tb, image.Device, fault)
		_ = r.pair.Try(workload.Truncate("file", 1)) // The model follows only if it succeeds.
		if !r.failing.Failed() {
			r.Abandon()
			return false
		}
		r.Reports()
		r.pair.Compare()
		r.pair.Do(workload.Truncate("file", 0))
		if taken := r.Stat("file").Allocated; taken != 0 {
			t.Errorf("the emptied file takes %d bytes", taken)
		}
		return true
	})
}

func TestEachFailedDiscardOnlyTurnsDiscardOff(t *testing.T) {
	t.Parallel()
	image, _ := sweptImage(t, volumetest.Populate)
	sweep(t, disktest.Fault{Ops: disktest.Discard}, func(tb volumetest.TB, fault disktest.Fault) bool {
		r := newFaultyRun(tb, image, fault)
		for i := range uint64(3) {
			r.pair.Do(workload.Write("files/empty", 0, mib/2, i, 0), workload.Sync())
		}
		r.pair.Do(sweptWorkload()...)
		r.pair.Reopen()
		r.pair.Compare()
		r.Reports()
		discards := 0
		for _, call := range r.history.Calls() {
			if call.Op == disktest.Discard {
				discards++
			}
		}
		if discards >= fault.N {
			t.Errorf("%d discards succeeded, though number %d failed", discards, fault.N)
		}
		return r.failing.Failed()
	})
}

// A failed read must not be taken for the end of the log, or for a torn commit.
func TestEachFailureInRecoveryLosesNothing(t *testing.T) {
	t.Parallel()
	image, want := sweptImage(t, volumetest.Populate)
	x := newExplorer(t, *seed, 3)
	for _, lasting := range []bool{false, true} {
		all := disktest.Read | disktest.Write | disktest.Flush
		sweep(t, disktest.Fault{Ops: all, Lasting: lasting}, func(tb volumetest.TB, fault disktest.Fault) bool {
			dev := image.Clone()
			rec, failing := dev.Record(), disktest.Fail(dev, fault)
			v, err := fsys.Open(failing, tiny(0).Open)
			if err == nil {
				err = v.Close()
			}
			if err != nil && (!failing.Failed() || !errors.Is(err, syscall.EIO)) {
				t.Fatalf("the device failed: %v; error %v", failing.Failed(), err)
			}
			_, tail := rec.Kill(rec.Len())
			if err := x.explore(tail, only(want)); err != nil {
				t.Fatal(err)
			}
			return failing.Failed()
		})
	}
}
