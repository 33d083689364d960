package crashtest

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the first random workload")
	states = flag.Int("states", 10_000, "run random workloads until this many crash states are checked")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // A state leaves much garbage and keeps nothing.
	m.Run()
}

const (
	block = layout.BlockSize
	mib   = 1 << 20
)

// tiny returns the configuration of an image with the smallest journal.
func tiny(size int64) volumetest.Config {
	config := volumetest.Defaults(size)
	config.Format.JournalBlocks = layout.MinJournalBlocks
	return config
}

// A judge returns an error unless a crash after so many calls may leave a tree.
type judge func(got volumetest.Tree, after int) error

// only returns the judge that allows one tree.
func only(want volumetest.Tree) judge {
	return func(got volumetest.Tree, _ int) error {
		if !got.Equal(want) {
			return fmt.Errorf("the tree has changed:\n%s", got.Diff(want))
		}
		return nil
	}
}

// An explorer checks crash states, and counts them.
type explorer struct {
	t       *testing.T
	rng     *rand.Rand
	perCut  int // the most states for each instant at which the power is cut
	checked int
}

func newExplorer(t *testing.T, seed uint64, perCut int) *explorer {
	return &explorer{t: t, rng: rand.New(rand.NewPCG(seed, 0)), perCut: perCut}
}

// run does ops and a close, and checks every crash during them.
func (x *explorer) run(f *volumetest.Fixture, ops ...workload.Op) *workload.History {
	x.t.Helper()
	pair := workload.NewPair(f)
	history := pair.Record(f.Device.Record())
	pair.Do(ops...)
	pair.Reopen()
	x.must(x.explore(history.Recording, history.Explain), pair)
	return history
}

func (x *explorer) must(err error, pair *workload.Pair) {
	x.t.Helper()
	if err != nil {
		x.t.Fatalf("%v\nthe operations:\n%s", err, pair.Log())
	}
}

// explore checks the crashes of a recording, and for one in 32 the crashes
// of its recovery too.
func (x *explorer) explore(rec *disktest.Recording, allowed judge) error {
	for crash := range rec.Crashes(x.rng, x.perCut) {
		check := func(dev *disktest.Device, allowed func(volumetest.Tree) error) error { return x.check(dev, allowed) }
		if x.rng.IntN(32) == 0 {
			check = x.checkWithRecovery
		}
		if err := check(crash.Device, func(got volumetest.Tree) error { return allowed(got, crash.After) }); err != nil {
			return fmt.Errorf("%v:\n%w", crash, err)
		}
	}
	return nil
}

// check holds one state to the promises: it is sound as it lies, and it opens to
// an allowed tree. One in eight is checked again after that.
func (x *explorer) check(dev disk.Device, allowed func(volumetest.Tree) error) error {
	x.checked++
	if err := volumetest.Check(dev); err != nil {
		return fmt.Errorf("check before recovery: %w", err)
	}
	tree, err := recoverTree(dev, false)
	if err != nil {
		return err
	}
	if x.rng.IntN(8) == 0 {
		if err := volumetest.Check(dev); err != nil {
			return fmt.Errorf("check after recovery: %w", err)
		}
	}
	return allowed(tree)
}

// checkWithRecovery is check, and also that a reader sees the same tree without
// writing, and that cutting the power again during recovery changes nothing.
func (x *explorer) checkWithRecovery(dev *disktest.Device, allowed func(volumetest.Tree) error) error {
	rec := dev.Record()
	seen, err := recoverTree(dev, true)
	if err != nil {
		return fmt.Errorf("read-only: %w", err)
	}
	if rec.Len() > 0 {
		return fmt.Errorf("a reader sent the device %v", rec.Calls())
	}
	same := func(got volumetest.Tree) error { return only(seen)(got, 0) }
	if err := errors.Join(allowed(seen), x.check(dev, same)); err != nil {
		return err
	}
	for crash := range rec.Crashes(x.rng, 3) {
		if err := x.check(crash.Device, same); err != nil {
			return fmt.Errorf("then in recovery, %v:\n%w", crash, err)
		}
	}
	return nil
}

// recoverTree opens a volume, reads it all and closes it. Nothing may be
// reported, and a writer must have freed every inode that has no name.
func recoverTree(dev disk.Device, readOnly bool) (volumetest.Tree, error) {
	var reported error
	v, err := fsys.Open(dev, fsys.Options{
		ReadOnly: readOnly, CommitInterval: -1, Atime: fsys.NoAtime,
		Report: func(err error) { reported = errors.Join(reported, fmt.Errorf("reported: %w", err)) },
	})
	if err != nil {
		return nil, fmt.Errorf("open: %w", err)
	}
	tree, readErr := volumetest.ReadAll(v)
	usage, statErr := v.StatFS()
	if err := errors.Join(readErr, statErr, v.Close(), reported); err != nil {
		return nil, err
	}
	var named uint64
	for name, node := range tree {
		if name == node.FirstName {
			named++
		}
	}
	starved := usage.SnapshotBlocks > 0 && usage.FreeBlocks == 0 // and so perhaps unable to free them
	if used := usage.Inodes - usage.FreeInodes; used != named && !readOnly && (used < named || !starved) {
		return nil, fmt.Errorf("%d inodes are in use, and %d have names", used, named)
	}
	return tree, nil
}

// scoped runs do with a TB whose cleanups run when it returns, so that a long
// test does not keep every image to its end.
func scoped(t *testing.T, do func(volumetest.TB)) {
	s := &scope{T: t}
	defer func() {
		for _, cleanup := range s.cleanups {
			cleanup()
		}
	}()
	do(s)
}

type scope struct {
	*testing.T
	cleanups []func()
}

func (s *scope) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }
