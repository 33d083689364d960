package check_test

import (
	"errors"
	"runtime/metrics"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
)

// maxAllocation bounds all that one input may allocate, freed or not.
const maxAllocation = 256 << 20

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// fuzz runs a target on mutations of closed images and killed ones, with snapshots and
// without. A panic fails it, and so does a hang, by the fuzzer's own clock.
func fuzz(f *testing.F, target func(t *testing.T, im *image)) {
	specimens := []*specimen{newSpecimen(cleanImage(f)), newSpecimen(dirtyImage(f))}
	for _, build := range []func(testing.TB) *history{changedSince, justTaken, killedDeleting, killedRollingBack} {
		specimens = append(specimens, newSpecimen(build(f).image))
	}
	for i, input := range seedInputs(60) {
		f.Add(uint8(i%5/3), input)
		f.Add(uint8(2+i/6%4), input)
	}
	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		im := specimens[int(which)%len(specimens)].mutated(t, input)
		before := allocated()
		target(t, im)
		if n := allocated() - before; n > maxAllocation {
			t.Errorf("allocated %d MiB", n>>20)
		}
	})
}

// wantErrno requires an error to be one that a mount could pass on.
func wantErrno(t *testing.T, err error) {
	t.Helper()
	if _, ok := errors.AsType[syscall.Errno](err); err != nil && !ok {
		t.Errorf("%v wraps no errno", err)
	}
}

// withVolume calls use if the image opens.
func withVolume(t *testing.T, im *image, readOnly bool, use func(*fsys.Engine)) {
	v, err := fsys.Open(im.dev, fsys.Options{ReadOnly: readOnly, CommitInterval: -1})
	if wantErrno(t, err); err == nil {
		use(v)
		wantErrno(t, v.Close())
	}
}

func FuzzOpen(f *testing.F) {
	fuzz(f, func(t *testing.T, im *image) {
		for _, readOnly := range []bool{true, false, false} {
			withVolume(t, im, readOnly, func(v *fsys.Engine) {
				usage, err := v.StatFS()
				if wantErrno(t, err); usage.FreeBlocks > 1<<48 {
					t.Errorf("got %+v", usage)
				}
				_, err = v.Lookup(fsys.RootIno, "files")
				wantErrno(t, err)
				useSnapshots(v, !readOnly, func(err error) { wantErrno(t, err) }, func(past disk.Device) bool {
					_, err := past.ReadAt(make([]byte, 16*blockSize), 0)
					wantErrno(t, err)
					return true
				})
			})
		}
	})
}

func FuzzWalk(f *testing.F) {
	fuzz(f, func(t *testing.T, im *image) {
		for _, readOnly := range []bool{true, false} {
			withVolume(t, im, readOnly, func(v *fsys.Engine) {
				outcome := func(err error) { wantErrno(t, err) }
				walk(v, !readOnly, outcome)
				useSnapshots(v, !readOnly, outcome, func(past disk.Device) bool {
					v, err := openToRead(past)
					if outcome(err); err == nil {
						walk(v, false, outcome)
						outcome(v.Close())
					}
					return true
				})
			})
		}
	})
}

// FuzzCheck also holds the checker to its word: the engine finds no damage in what
// it has passed, whatever is done there.
func FuzzCheck(f *testing.F) {
	fuzz(f, func(t *testing.T, im *image) {
		report, err := check.Run(t.Context(), im.dev, check.Options{Data: true})
		if wantErrno(t, err); err == nil && report.Err() == nil {
			wantSound(t, im)
		}
	})
}

func FuzzRepair(f *testing.F) {
	fuzz(f, func(t *testing.T, im *image) {
		sb, err := layout.ReadSuperblock(im.dev)
		if err != nil || sb.CheckWritable() != nil {
			return
		}
		im.repair()
		wantSound(t, im)
	})
}

// wantSound changes everything on an image, which must meet no damage and leave none.
func wantSound(t *testing.T, im *image) {
	v, err := fsys.Open(im.dev, fsys.Options{CommitInterval: -1})
	if errors.Is(err, layout.ErrNewer) {
		return
	}
	must(t, err)
	outcome := func(err error) {
		if layout.IsDamage(err) {
			t.Errorf("in an image that passed the check: %v", err)
		}
	}
	walk(v, true, outcome)
	// A check of the volume does not answer for the files of its snapshots.
	useSnapshots(v, true, outcome, func(past disk.Device) bool {
		report, err := check.Run(t.Context(), past, check.Options{Data: true})
		wantErrno(t, err)
		return err == nil && report.Err() == nil
	})
	must(t, v.Close())
	must(t, im.check(check.Options{Data: true}).Err())
}

// useSnapshots reads each snapshot. If it writes, it deletes the second and each for
// which read returns false, and rolls back to the last of the rest.
func useSnapshots(e *fsys.Engine, writes bool, outcome func(error), read func(disk.Device) bool) {
	list, err := e.Snapshots()
	outcome(err)
	target := ""
	for i, s := range list {
		_, err := e.SnapshotSize(s.Name)
		outcome(err)
		past, err := e.OpenSnapshot(s.Name)
		if outcome(err); err != nil {
			continue
		}
		keep := read(past) && i != 1
		if outcome(past.Close()); keep {
			target = s.Name
		} else if writes {
			outcome(e.DeleteSnapshot(s.Name))
		}
	}
	if writes && target != "" {
		outcome(e.Rollback(target, fsys.RollbackOptions{DeleteLater: true}))
	}
}

func walk(v fsys.Volume, writes bool, outcome func(error)) {
	w := walker{v: v, writes: writes, met: map[fsys.Ino]bool{}, outcome: outcome}
	w.walk(fsys.RootIno)
}

// A walker uses every file of a volume a little, however large it claims to be.
type walker struct {
	v       fsys.Volume
	writes  bool
	met     map[fsys.Ino]bool
	outcome func(error)
	buf     [3 * blockSize]byte
}

func (w *walker) ok(err error) bool {
	w.outcome(err)
	return err == nil
}

func (w *walker) walk(dir fsys.Ino) {
	var names []string
	w.ok(w.v.ReadDir(dir, 0, func(e fsys.DirEntry) bool {
		names = append(names, e.Name)
		return true
	}))
	for i, name := range names {
		attr, err := w.v.Lookup(dir, name)
		if !w.ok(err) {
			continue
		}
		if !w.met[attr.Ino] {
			w.met[attr.Ino] = true
			if w.read(attr); attr.Mode.IsDir() && name != "." && name != ".." {
				w.walk(attr.Ino)
			}
			// The many empty and tiny files are all alike.
			if w.writes && (attr.Allocated > 0 || i < 8) {
				w.write(dir, name, attr)
			}
		}
		w.v.Forget(attr.Ino, 1)
	}
}

func (w *walker) read(attr fsys.Attr) {
	names, err := w.v.ListXattr(attr.Ino)
	w.ok(err)
	for _, name := range names {
		_, err := w.v.GetXattr(attr.Ino, name)
		w.ok(err)
	}
	_, err = w.v.Readlink(attr.Ino)
	w.ok(err)
	for _, off := range [...]int64{0, attr.Size / 2, max(attr.Size-100, 0)} {
		_, err := w.v.ReadAt(attr.Ino, w.buf[:], off)
		w.ok(err)
		_, err = w.v.NextData(attr.Ino, off)
		w.ok(err)
		_, err = w.v.NextHole(attr.Ino, off)
		w.ok(err)
	}
}

func (w *walker) write(dir fsys.Ino, name string, attr fsys.Attr) {
	v, ino := w.v, attr.Ino
	w.ok(v.SetXattr(ino, "user.fuzz", w.buf[:1500], 0))
	w.ok(v.RemoveXattr(ino, "user.07"))
	_, _, err := v.WriteAt(ino, w.buf[:5000], attr.Size/2, 0)
	w.ok(err)
	w.ok(v.Allocate(ino, 100, 2*blockSize, fsys.AllocatePunch))
	_, err = v.SetAttr(ino, fsys.Change{Fields: fsys.ChangeSize | fsys.ChangeMode, Size: attr.Size / 3, Mode: 0o750})
	w.ok(err)
	if made, err := v.Create(ino, "made", fsys.Spec{Mode: fsys.TypeDir | 0o755}); w.ok(err) {
		w.ok(v.Rename(ino, "made", fsys.RootIno, "moved", fsys.RenameOptions{}))
		v.Forget(made.Ino, 1)
	}
	w.ok(v.Rename(dir, name, dir, "renamed", fsys.RenameOptions{}))
	w.ok(v.Unlink(dir, "renamed"))
	w.ok(v.Rmdir(dir, "renamed"))
}
