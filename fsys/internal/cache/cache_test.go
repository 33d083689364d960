package cache

import (
	"errors"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

type operation func() error

func (op operation) Run() error { return op() }
func (operation) Keep()         {}
func (operation) Undo()         {}

func ref(i int) layout.Ref {
	return layout.Ref{Addr: layout.Addr(1000 + i), Kind: layout.KindChecksums}
}

// filledCache returns the smallest cache, over count blocks that each begin with their index.
func filledCache(t *testing.T, count int) *Cache {
	geometry, err := layout.Plan(4096, 0, layout.MinJournalBlocks)
	if err != nil {
		t.Fatal(err)
	}
	dev := disk.NewMemory(4096 * layout.BlockSize)
	for i := range count {
		block := layout.NewBlock(ref(i))
		layout.Body(block)[0] = byte(i)
		layout.Seal(block, 0, 0)
		if _, err := dev.WriteAt(block, ref(i).Addr.Offset()); err != nil {
			t.Fatal(err)
		}
	}
	return New(dev, &layout.Superblock{Geometry: geometry}, 0, 0)
}

// increment adds one to each of some blocks, and then fails with result.
func increment(c *Cache, first, count int, result error) error {
	var tx Tx
	return c.Update(&tx, operation(func() error {
		for i := first; i < first+count; i++ {
			block, err := tx.Write(ref(i))
			if err != nil {
				return err
			}
			layout.Body(block)[0]++
		}
		return result
	}))
}

// sum adds up the first bytes of some blocks, in one operation.
func sum(c *Cache, first, count int) (total int, err error) {
	var tx Tx
	err = c.View(&tx, operation(func() error {
		total = 0
		for i := first; i < first+count; i++ {
			block, err := tx.Read(ref(i))
			if err != nil {
				return err
			}
			total += int(layout.Body(block)[0])
		}
		return nil
	}))
	return total, err
}

func wantSum(t *testing.T, c *Cache, first, count, want int) {
	t.Helper()
	if got, err := sum(c, first, count); got != want || err != nil {
		t.Fatalf("blocks %d+%d sum to %d (%v), want %d", first, count, got, err, want)
	}
}

func TestOperationThatMissesTakesEffectOnce(t *testing.T) {
	c := filledCache(t, 200)
	if err := increment(c, 0, 40, nil); err != nil {
		t.Fatal(err)
	}
	wantSum(t, c, 0, 40, 40*41/2)
}

func TestFailedOperationLeavesNoTrace(t *testing.T) {
	c := filledCache(t, 200)
	if err := increment(c, 1, 1, nil); err != nil {
		t.Fatal(err)
	}
	cost := c.cost
	for count, want := range map[int]error{3: syscall.EDOM, 100: ErrTooLarge} {
		if err := increment(c, 0, count, syscall.EDOM); !errors.Is(err, want) {
			t.Fatalf("%d blocks: %v", count, err)
		}
	}
	if err := increment(c, 0, 30, nil); !errors.Is(err, ErrFull) {
		t.Fatalf("more than the cache's share: %v", err)
	}
	if wantSum(t, c, 0, 3, 4); c.cost != cost || len(c.dirty) != 1 {
		t.Errorf("the transaction has %d blocks and costs %d, not 1 and %d", len(c.dirty), c.cost, cost)
	}
}

func TestCacheReturnsToItsLimitAfterALargeOperation(t *testing.T) {
	c := filledCache(t, 200)
	wantSum(t, c, 0, 199, 198*199/2)
	if wantSum(t, c, 199, 1, 199); len(c.blocks) > minBlocks {
		t.Errorf("it holds %d blocks", len(c.blocks))
	}
}

func TestBlockThatWasNeverWrittenIsDamage(t *testing.T) {
	c := filledCache(t, 200)
	if _, err := sum(c, 200, 1); !errors.Is(err, syscall.EIO) || len(c.blocks)+len(c.loads) > 0 {
		t.Errorf("got %v, and kept %d blocks", err, len(c.blocks))
	}
}

// readMany reads enough blocks for several sweeps, and returns how
// many the cache held at its end. One that resumes keeps its place from run to run.
func readMany(t *testing.T, resumes bool) (held int) {
	const count = 3 * sweepPins
	c := filledCache(t, count)
	var tx Tx
	next, runs := 0, 0
	err := c.View(&tx, operation(func() error {
		if runs++; runs > count+1 {
			return errors.New("it reads blocks over again")
		}
		if !resumes {
			next = 0
		}
		for ; next < count; next++ {
			if _, err := tx.Read(ref(next)); err != nil {
				return err
			}
		}
		held = len(c.blocks)
		return nil
	}))
	if err != nil {
		t.Fatal(err)
	}
	return held
}

func TestOperationEndsHoweverManyBlocksItNeeds(t *testing.T) { readMany(t, false) }

func TestOperationLetsGoOfBlocksThatItHasPassed(t *testing.T) {
	if held := readMany(t, true); held > sweepPins+minBlocks {
		t.Errorf("the cache holds %d blocks", held)
	}
}
