package crashtest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
	"github.com/inodefs/inodefs/fsys/resize"
	"github.com/inodefs/inodefs/mkfs"
)

const ballastBlocks = 40

// A hosted is a volume on a host, with a file named ballast to delete.
type hosted struct {
	*volumetest.Fixture
	host *host
}

// hostedImage returns a closed image of 16 MiB, whose log is several times its floor.
func hostedImage(t *testing.T, temper temper, fill func(volumetest.Paths)) *host {
	h, config := newHost(disktest.New(16*mib), temper), hostedConfig()
	if err := mkfs.Format(h, config.Format); err != nil {
		t.Fatal(err)
	}
	v := openHosted(t, h, config)
	fill(v.Paths)
	v.WriteFile("ballast", volumetest.Bytes(9, ballastBlocks*block))
	v.Shut()
	return h
}

func hostedConfig() volumetest.Config {
	config := volumetest.Defaults(16 * mib)
	config.Format.JournalBlocks = 2 * layout.MinJournalBlocks
	return config
}

func empty(volumetest.Paths) {}

func (h *host) clone() *host {
	h.mu.Lock()
	defer h.mu.Unlock()
	return &host{Device: h.Clone(), temper: h.temper, taken: maps.Clone(h.taken), free: h.free}
}

func openHosted(tb volumetest.TB, h *host, config volumetest.Config) *hosted {
	tb.Helper()
	v := &hosted{host: h}
	config.Wrap = func(disk.Device) disk.Device { return v.host }
	config.Open.Report = func(err error) {
		if !errors.Is(err, disk.ErrHostFull) && !errors.Is(err, errOverflow) {
			tb.Errorf("the volume reported: %v", err)
		}
	}
	v.Fixture = config.On(tb, h.Device)
	return v
}

// kill leaves the volume as a killed process would, on a host with no free block.
func (v *hosted) kill() {
	left := v.host.clone()
	v.Abandon()
	v.host, v.Device = left, left.Device
	v.host.fill()
}

// wantRecovery deletes on a host with no free block, and writes in the space.
func (v *hosted) wantRecovery() {
	v.T.Helper()
	v.host.fill()
	e := v.Volume.(*fsys.Engine)
	snapshots, err := e.Snapshots()
	v.Must(err)
	for _, s := range snapshots {
		v.Must(e.DeleteSnapshot(s.Name))
	}
	v.host.fill()
	before := v.host.used()
	v.Remove("ballast")
	v.Must(v.Sync())
	if gained := before - v.host.used(); gained < ballastBlocks {
		v.T.Errorf("deleting %d blocks gave the host %d", ballastBlocks, gained)
	}
	v.WriteFile("again", volumetest.Bytes(8, ballastBlocks/2*block))
	v.Shut()
	if v.host.failed {
		v.T.Errorf("a write did not fit")
	}
}

// fillAtEachWrite runs the workload until the volume fails, with the host filling
// at each write and reservation in turn, and calls then. If wary is set the host
// has been full once before, so that nothing is reserved ahead.
func fillAtEachWrite(t *testing.T, s subject, temper temper, wary bool, then func(*hosted, *workload.Pair, *workload.History)) {
	image := hostedImage(t, temper, s.fill)
	// A Pair requires every truncate to succeed. One that grows a file may have to
	// zero its last block, for which a volume has a reserve and a host has none.
	grow := workload.Truncate("files/plain", 5*block).String()
	ops := slices.DeleteFunc(slices.Clone(s.ops), func(op workload.Op) bool { return op.String() == grow })
	sweep(t, disktest.Fault{Ops: disktest.Write}, func(tb volumetest.TB, fault disktest.Fault) bool {
		h := image.clone()
		v := openHosted(tb, h, hostedConfig())
		if wary {
			h.fill()
			_, _, err := v.WriteAt(v.Ino("files/empty"), make([]byte, block), 0, 0)
			v.WantErr(err, disk.ErrHostFull)
			h.leave(plenty)
		}
		pair := workload.NewPair(v.Fixture)
		pair.Cramped = true
		history := pair.Record(v.Device.Record())
		h.calls, h.fillAt, h.refused = 0, fault.N, false
		for _, op := range ops {
			if err := pair.Try(op); h.failed {
				break
			} else if err != nil {
				t.Fatalf("%v: %v", op, err)
			}
		}
		filled := h.calls >= fault.N
		h.fillAt = 0
		then(v, pair, history)
		return filled
	})
}

func TestHostThatReservesMayFillAtEachWrite(t *testing.T) { eachSubject(t, fillHostThatReserves) }

func fillHostThatReserves(t *testing.T, s subject) {
	x, turn := newExplorer(t, *seed, 2), 0
	for _, wary := range []bool{false, true} {
		refusals := 0
		fillAtEachWrite(t, s, honest, wary, func(v *hosted, pair *workload.Pair, history *workload.History) {
			if v.host.failed {
				t.Fatalf("a write did not fit, after:\n%s", pair.Log())
			}
			if pair.Compare(); v.host.refused {
				refusals++
			}
			if turn++; turn%64 == 1 {
				x.must(x.explore(history.Recording, history.Explain), pair)
			}
			if turn%2 == 0 {
				v.kill()
				v.Reopen()
			}
			v.wantRecovery()
		})
		if t.Logf("the host refused in %d runs", refusals); refusals == 0 {
			t.Error("the workload never met a refusal")
		}
	}
}

func TestHostThatCannotReserveMayFillAtEachWrite(t *testing.T) {
	eachSubject(t, fillHostThatCannotReserve)
}

func fillHostThatCannotReserve(t *testing.T, s subject) {
	x, turn := newExplorer(t, *seed, 2), 0
	fillAtEachWrite(t, s, unable, false, func(v *hosted, pair *workload.Pair, history *workload.History) {
		if v.host.failed {
			v.WantErr(v.Sync(), errOverflow)
		}
		if turn%64 == 0 || !v.host.failed {
			x.must(x.explore(history.Recording, history.Explain), pair)
		}
		end := history.Len()
		v.kill()
		switch turn++; turn % 3 {
		case 1:
			_, err := resize.Trim(t.Context(), v.host)
			v.Must(err)
		case 2:
			_, err := check.Run(t.Context(), v.host, check.Options{Repair: true})
			v.Must(err)
		}
		v.host.fill()
		v.Reopen()
		tree, err := volumetest.ReadAll(v.Volume)
		v.Must(errors.Join(err, history.Explain(tree, end)))
		v.wantRecovery()
	})
}

// Where a host cannot reserve, the homes that a commit begins afresh are written ahead of
// its record. A rollback begins blocks afresh that deleting the later snapshots must read.
func TestRollbackOnAHostThatCannotReserveSurvivesACrash(t *testing.T) {
	t.Parallel()
	v := openHosted(t, hostedImage(t, unable, empty), hostedConfig())
	pair := workload.NewPair(v.Fixture)
	pair.Do(workload.CreateSnapshot("first"), workload.Unlink("ballast"), workload.Touch("file"),
		workload.CreateSnapshot("second"), workload.Write("file", 0, 3*block, 1, 0))
	pair.Reopen()
	newExplorer(t, *seed, 6).run(v.Fixture, workload.Rollback("first", fsys.RollbackOptions{DeleteLater: true}))
}

// A version that does not reserve leaves commits whose blocks have no homes yet.
func TestImageThatFilledItsHostUnreservedOpens(t *testing.T) {
	t.Parallel()
	// With no data to give back, there are only the log's marks.
	for _, unfinished := range []int{10, 0} {
		for _, temper := range []temper{honest, unable} {
			t.Run(fmt.Sprint(unfinished, " unfinished blocks on a host that ", temper), func(t *testing.T) {
				v := openHosted(t, hostedImage(t, unasked, empty), hostedConfig())
				for n := range 25 {
					v.WriteFile(fmt.Sprint("synced", n), nil)
					v.Must(v.Sync())
				}
				want := v.Tree()
				v.host.leave(unfinished)
				_, _, err := v.WriteAt(v.WriteFile("last", nil), volumetest.Bytes(1, 50*block), 0, 0)
				v.WantErr(err, errOverflow)
				v.kill()
				v.host.temper = temper

				rec := v.Device.Record()
				v.Reopen()
				if err := newExplorer(t, *seed, 8).explore(rec, only(want)); err != nil {
					t.Fatal(err)
				}
				v.wantRecovery()
			})
		}
	}
}

func TestUnfinishedCommitIsGivenBack(t *testing.T) {
	t.Parallel()
	for name, mend := range map[string]func(*hosted) error{
		"open": func(v *hosted) error { v.Reopen(); return nil },
		"repair": func(v *hosted) error {
			_, err := check.Run(t.Context(), v.host, check.Options{Repair: true})
			return err
		},
	} {
		v := openHosted(t, hostedImage(t, honest, empty), hostedConfig())
		before := v.host.used()
		v.WriteFile("unfinished", volumetest.Bytes(1, 3*mib))
		v.kill()
		if v.Must(mend(v)); v.host.used() > before+8 {
			t.Errorf("%s: the image takes %d blocks, and took %d", name, v.host.used(), before)
		}
	}
}

func TestHostThatCopiesOnWriteGivesRoomForAClaim(t *testing.T) {
	t.Parallel()
	for _, killed := range []bool{false, true} {
		for _, repair := range []bool{false, true} {
			v := openHosted(t, hostedImage(t, copying, volumetest.Populate), hostedConfig())
			v.WriteFile("synced", volumetest.Bytes(1, 3*block))
			v.Must(v.Sync())
			want := v.Tree()
			if killed {
				v.WriteFile("unfinished", volumetest.Bytes(2, 20*block))
				v.kill()
			}
			v.Shut()
			v.host.fill()
			rec := v.Device.Record()
			if repair {
				_, err := check.Run(t.Context(), v.host, check.Options{Repair: true})
				v.Must(err)
			}
			v.Reopen()
			v.Must(newExplorer(t, *seed, 4).explore(rec, only(want)))
			v.Remove("ballast")
			v.Must(v.Sync())
			v.WriteFile("again", volumetest.Bytes(8, ballastBlocks/2*block))
		}
	}
}

func TestTrimWorksOnAFullHostThatCopiesOnWrite(t *testing.T) {
	t.Parallel()
	v := openHosted(t, hostedImage(t, copying, empty), hostedConfig())
	v.WriteFile("unfinished", volumetest.Bytes(2, 20*block))
	v.kill()
	before := v.host.used()
	_, err := resize.Trim(t.Context(), v.host)
	if v.Must(err); v.host.used() > before-20 {
		t.Errorf("the image takes %d blocks, and took %d", v.host.used(), before)
	}
	v.Reopen()
	v.WantFile("ballast", volumetest.Bytes(9, ballastBlocks*block))
}

// A route is one writer's way to an image that others can reach too.
type route struct {
	disk.Device
	lock      string
	discarded func()
}

func (r route) Info() disk.Info { return disk.Info{Size: r.Device.Info().Size, Lock: r.lock} }

func (r route) Discard(off, length int64) error {
	defer r.discarded()
	return r.Device.Discard(off, length)
}

// What a paused writer has yet to commit lies in blocks that the bitmap calls free.
func TestRoomForAClaimIsNotTakenFromAWriterThatCanWake(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		h, opts := hostedImage(t, copying, empty), hostedConfig().Open
		var asleep atomic.Bool
		woken := make(chan struct{})
		remote, err := fsys.Open(route{disktest.Intercept(h, func(disktest.Call) error {
			if asleep.Load() {
				<-woken
			}
			return nil
		}), "", func() {}}, opts)
		p, data := volumetest.Paths{T: t, Volume: remote}, volumetest.Bytes(1, 20*block)
		p.Must(err)
		p.WriteFile("file", data)
		asleep.Store(true)
		h.fill()

		// The sleeper wakes at the first discard, which may turn this writer away.
		dev := route{h, "file", sync.OnceFunc(func() { close(woken) })}
		if local, err := fsys.Open(dev, opts); !errors.Is(err, syscall.EBUSY) {
			p.Must(err)
			p.Must(local.Close())
		}
		h.leave(plenty)
		if remote.Sync() == nil {
			p.WantFile("file", data)
		}
		_ = remote.Close() // it fails if its claim was ended

		h.fill()
		local, err := fsys.Open(dev, opts)
		p.Must(err)
		p.Must(local.Close())
		p.Must(volumetest.Check(h.Device))
	})
}

// slowDiscards takes a second to discard each GiB, or any less.
type slowDiscards struct{ disk.Device }

func (d slowDiscards) Discard(off, length int64) error {
	time.Sleep(time.Duration(1+length>>30) * time.Second)
	return d.Device.Discard(off, length)
}

func TestSlowDiscardsDoNotHoldUpRecovery(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f := tiny(1 << 40).New(t)
		f.WriteFile("unfinished", volumetest.Bytes(1, mib))
		f.Config.Wrap = func(dev disk.Device) disk.Device { return slowDiscards{dev} }
		began := time.Now()
		f.Kill()
		if took := time.Since(began); took == 0 || took > 15*time.Second {
			t.Errorf("recovery took %v by the simulated clock", took)
		}
	})
}

// A read does not wait for a commit, so it must get the log's space by itself.
func TestAccessTimesOutgrowTheLogsFloor(t *testing.T) { testAccessTimes(t, false) }

// There an access time needs blocks too, for copies.
func TestAccessTimesUnderASnapshot(t *testing.T) { testAccessTimes(t, true) }

func testAccessTimes(t *testing.T, snapshot bool) {
	t.Parallel()
	const files = 700
	config := hostedConfig()
	config.Open.CommitInterval, config.Open.Atime = time.Hour, fsys.StrictAtime
	config.Format.JournalBlocks = 16 * layout.MinJournalBlocks
	f := config.New(t)
	for n := range files {
		f.WriteFile(fmt.Sprint(n), []byte("x"))
	}
	if snapshot {
		_, err := f.Volume.(*fsys.Engine).CreateSnapshot("s")
		f.Must(err)
	}
	f.Reopen()
	now := f.Clock.Advance(time.Hour)
	for n := range files {
		f.ReadFile(fmt.Sprint(n))
		if atime := f.Stat(fmt.Sprint(n)).Atime; !atime.Equal(now) {
			t.Fatalf("file %d was read at %v, and says %v", n, now, atime)
		}
	}
}

// A bitmap that a dropped write has left behind calls a file's blocks free.
func TestStaleBitmapGivesNothingBack(t *testing.T) {
	t.Parallel()
	image := hostedImage(t, honest, empty)
	v := openHosted(t, image.clone(), hostedConfig())
	sb, data := v.Volume.(*fsys.Engine).Superblock(), volumetest.Bytes(1, mib)
	v.WriteFile("file", data)
	v.Reopen()
	v.kill()
	damaged, stale := v.host.clone(), make([]byte, block)
	_, err := image.ReadAt(stale, sb.BlockBitmap.Start.Offset())
	v.Must(err)
	_, err = damaged.WriteAt(stale, sb.BlockBitmap.Start.Offset())
	v.Must(err)

	e, err := fsys.Open(damaged, hostedConfig().Open)
	v.Must(err)
	volumetest.Paths{T: t, Volume: e}.WantFile("file", data)
	v.Must(e.Close())
}

func TestRepairWorksOnAFullHost(t *testing.T) {
	t.Parallel()
	v := openHosted(t, hostedImage(t, honest, func(p volumetest.Paths) {
		for n := range 600 {
			p.WriteFile(fmt.Sprint("file", n), nil)
		}
	}), hostedConfig())
	sb := v.Volume.(*fsys.Engine).Superblock()
	v.Shut()
	// Without the root's entries, every file needs a name in a new directory.
	lost := 0
	for _, off := range v.Device.Written() {
		b := make([]byte, block)
		_, err := v.Device.ReadAt(b, off)
		if v.Must(err); layout.Sealed(b, sb.Salt) && layout.ReadHeader(b).Kind == layout.KindDirectory {
			_, err = v.Device.WriteAt(make([]byte, block), off)
			v.Must(err)
			lost++
		}
	}
	v.host.fill()
	report, err := check.Run(t.Context(), v.host, check.Options{Repair: true})
	if v.Must(err); lost == 0 || len(report.Repairs) == 0 {
		t.Fatalf("%d blocks were lost, and %d repairs made", lost, len(report.Repairs))
	}
	v.host.fill()
	v.Reopen()
	if named := len(v.Tree()); named < 600 {
		t.Errorf("%d files have names", named)
	}
}

func TestSmallFilesMakeRoomOnAFullHost(t *testing.T) {
	t.Parallel()
	for _, noDiscard := range []bool{false, true} {
		config := hostedConfig()
		config.Open.NoDiscard = noDiscard
		v := openHosted(t, hostedImage(t, honest, func(p volumetest.Paths) {
			for n := range 100 {
				p.WriteFile(fmt.Sprint(n), volumetest.Bytes(1, block))
			}
		}), config)
		v.host.fill()
		for n := 0; n < 100; n += 2 {
			v.Remove(fmt.Sprint(n))
		}
		before := v.host.used()
		v.WriteFile("large", volumetest.Bytes(2, 20*block))
		if shrank := v.host.used() < before; shrank == noDiscard {
			t.Errorf("with NoDiscard %v the image went from %d blocks to %d", noDiscard, before, v.host.used())
		}
	}
}

func TestSnapshotFitsInWhatLittleAHostHas(t *testing.T) {
	t.Parallel()
	v := openHosted(t, hostedImage(t, honest, empty), hostedConfig())
	v.host.leave(20)
	_, err := v.Volume.(*fsys.Engine).CreateSnapshot("s")
	v.Must(err)
	v.Write(v.Ino("ballast"), volumetest.Bytes(1, block), 0)
}

func TestNewAndEmptiedImagesStaySmall(t *testing.T) {
	t.Parallel()
	v := openHosted(t, hostedImage(t, honest, empty), hostedConfig())
	v.Remove("ballast")
	v.Reopen()
	for n := range 20 {
		v.WriteFile(fmt.Sprint(n), volumetest.Bytes(1, 100*block))
		v.Must(v.Sync())
	}
	for n := range 20 {
		v.Remove(fmt.Sprint(n))
	}
	if v.Shut(); v.host.used() > 64 {
		t.Errorf("the image takes %d blocks", v.host.used())
	}
}

func TestWritersAndDeletersShareAFullHost(t *testing.T) {
	t.Parallel()
	config := hostedConfig()
	config.Open.CommitInterval = fsys.DefaultCommitInterval
	v := openHosted(t, hostedImage(t, honest, empty), config)
	v.host.leave(300)
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			for n := range 150 {
				name := fmt.Sprint(w, "-", n)
				file, err := v.Create(fsys.RootIno, name, fsys.Spec{Mode: fsys.TypeRegular})
				if err == nil {
					_, _, err = v.WriteAt(file.Ino, volumetest.Bytes(1, n*block), 0, 0)
					v.Forget(file.Ino, 1)
					if err := v.Unlink(fsys.RootIno, name); err != nil {
						t.Errorf("unlink: %v", err)
					}
				}
				if err != nil && !errors.Is(err, disk.ErrHostFull) {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	v.Must(v.Sync())
	v.wantRecovery()
}
