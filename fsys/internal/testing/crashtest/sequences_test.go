package crashtest

import (
	"slices"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

// The operations work on the same few names, so that each changes what the
// others find.
var alphabet = []workload.Op{
	workload.Touch("d/new"),
	workload.Write("b", 0, 2*block+100, 1, fsys.WriteAppend),
	workload.Write("a", 1000, 2*block, 2, 0),
	workload.Truncate("a", block+7),
	workload.Link("a", "d/link"),
	workload.Unlink("a"),
	workload.Rename("b", "a", fsys.RenameOptions{}),
	workload.Mkdir("d/sub"),
	workload.SetXattr("b", "user.x", volumetest.Bytes(3, 5000), 0),
	workload.Sync(),
}

// sequences returns every sequence of one to n operations.
func sequences(n int) (all [][]workload.Op) {
	shorter := [][]workload.Op{nil}
	for range n {
		start := len(all)
		for _, prefix := range shorter {
			for _, op := range alphabet {
				all = append(all, append(slices.Clone(prefix), op))
			}
		}
		shorter = all[start:]
	}
	return all
}

// smallImage returns a closed image with the names that the alphabet uses, and
// so few free blocks that some sequences run out.
func smallImage(t *testing.T) *disktest.Device {
	f := tiny(mib).New(t)
	f.Mkdir("d")
	f.WriteFile("a", volumetest.Bytes(4, 4*block))
	f.WriteFile("b", []byte("tiny"))
	ballast := f.WriteFile("ballast", nil)
	f.Must(f.Allocate(ballast, 0, int64(f.Usage().FreeBlocks-6)*block, fsys.AllocateKeepSize))
	f.Shut()
	return f.Device
}

func TestEverySequenceOfThreeOperationsLeavesAPast(t *testing.T) {
	t.Parallel()
	image, all := smallImage(t), sequences(3)
	x := newExplorer(t, *seed, 3)
	for _, ops := range all {
		scoped(t, func(tb volumetest.TB) { x.run(tiny(mib).On(tb, image.Clone()), ops...) })
	}
	t.Logf("%d sequences, %d crash states", len(all), x.checked)
}

// With a sync after each, the log holds several commits, and each cut has few
// enough calls to try nearly every subset.
func TestEveryPairOfSyncedOperationsLeavesAPast(t *testing.T) {
	t.Parallel()
	image := smallImage(t)
	x := newExplorer(t, *seed, 16)
	for _, ops := range sequences(2)[len(alphabet):] {
		scoped(t, func(tb volumetest.TB) {
			x.run(tiny(mib).On(tb, image.Clone()), ops[0], workload.Sync(), ops[1], workload.Sync())
		})
	}
	t.Logf("%d crash states", x.checked)
}
