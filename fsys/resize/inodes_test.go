package resize_test

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

func inodes(n uint64) resize.Options { return resize.Options{KeepSize: true, Inodes: n} }

func engineOf(f *volumetest.Fixture) *fsys.Engine { return f.Volume.(*fsys.Engine) }

// exhaust makes files until no inode is left, and returns how many that was.
func exhaust(t *testing.T, f *volumetest.Fixture) (made uint64) {
	t.Helper()
	for prefix := f.Usage().Inodes; ; made++ {
		attr, err := f.Create(fsys.RootIno, fmt.Sprint(prefix, "-", made), fsys.Spec{Mode: fsys.TypeRegular})
		if errors.Is(err, fsys.ErrNoInodes) && errors.Is(err, syscall.ENOSPC) {
			return made
		}
		must(t, err)
		f.Forget(attr.Ino, 1)
	}
}

func TestEveryAddedInodeCanBeUsed(t *testing.T) {
	for name, opts := range map[string]resize.Options{
		"same size": inodes(1501),
		"growing":   {Size: 8 * mib, Inodes: 1501},
		"shrinking": {Size: 3 * mib, Inodes: 1501},
	} {
		t.Run(name, func(t *testing.T) {
			f := populated(4*mib, false)(t)
			exhaust(t, f)
			had := f.Usage().Inodes
			if g := resized(t, f, opts); g.Inodes != 1501 || opts.KeepSize && g.Blocks != 4*mib/block {
				t.Fatalf("the volume became %+v", g)
			}
			if made := exhaust(t, f); made != 1501-had {
				t.Errorf("%d more files were made, after %d", made, had)
			}
		})
	}
}

func TestInodesThatCannotBeHadAreRefusedBeforeAnythingMoves(t *testing.T) {
	dev, want := shut(populated(4*mib, true)(t))
	for n, cause := range map[uint64]error{2: syscall.ENOSPC, 2000: syscall.ENOSPC, 1 << 62: layout.ErrGeometry} {
		result, err := resize.Resize(t.Context(), dev, inodes(n))
		if !errors.Is(err, cause) || result.New != result.Old {
			t.Errorf("%d inodes: %+v, %v", n, result, err)
		}
	}
	must(t, holds(dev, want))
}

func TestInodesAreAddedBesideSnapshotsAndNeverTakenFromThem(t *testing.T) {
	f := populated(8*mib, false)(t)
	then := f.Tree()
	_, err := engineOf(f).CreateSnapshot("then")
	must(t, err)
	f.WriteFile("later", volumetest.Bytes(1, 9*block))
	resized(t, f, inodes(2000))
	if _, err := resize.Grow(t.Context(), engineOf(f), inodes(2500)); err != nil || f.Usage().Inodes != 2500 {
		t.Fatalf("while open: %d inodes, %v", f.Usage().Inodes, err)
	}
	exhaust(t, f)
	f.Reopen()
	must(t, engineOf(f).Rollback("then", fsys.RollbackOptions{}))
	if diff := f.Tree().Diff(then); diff != "" {
		t.Error(diff)
	}
	dev, _ := shut(f)
	if _, err := resize.Resize(t.Context(), dev, inodes(2000)); !errors.Is(err, syscall.ENOTSUP) {
		t.Errorf("dropping inodes gave %v", err)
	}
}

func TestEachStageComesNearItsTotal(t *testing.T) {
	last := map[string]check.Progress{}
	note := func(p check.Progress) { last[p.Stage] = p }
	dev, _ := shut(scatteredSmall(t))
	must(t, resizing(resize.Options{Size: 3 * mib, Stages: note})(t, dev))
	_, err := resize.TrimWith(t.Context(), dev, resize.TrimOptions{Stages: note})
	must(t, err)
	for _, stage := range []string{"rebuilding", "trimming"} {
		if p := last[stage]; p.Total == 0 || p.Done < p.Total/2 || p.Done > 2*p.Total {
			t.Errorf("%s ended at %+v", stage, p)
		}
	}
	// Only data counts as it moves, and the total has nodes and unwritten blocks too.
	if moving := last["moving"]; last["checking"].Total == 0 || moving.Done < 70*block || moving.Done > moving.Total {
		t.Errorf("the stages ended at %+v", last)
	}
}
