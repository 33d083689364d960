package disktest_test

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

const sector = disk.SectorSize

// outcomes returns the distinct states of the crashes after so many calls, each
// as a letter for a sector: '-' for Marker and '0' for zeros.
func outcomes(t *testing.T, rec *disktest.Recording, after int) []string {
	seen := map[string]bool{}
	rng := rand.New(rand.NewPCG(1, 1))
	for range 50 {
		for crash := range rec.Crashes(rng, 16) {
			var state []byte
			for s := range slices.Chunk(contents(t, crash.Device), sector) {
				if !bytes.Equal(s, repeat(s[0], sector)) {
					t.Fatalf("%v: a sector is torn", crash)
				}
				letter, ok := map[byte]byte{disktest.Marker: '-', 0: '0'}[s[0]]
				if !ok {
					letter = s[0]
				}
				state = append(state, letter)
			}
			if crash.After == after {
				seen[string(state)] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(seen))
}

func wantOutcomes(t *testing.T, rec *disktest.Recording, after int, want ...string) {
	t.Helper()
	if got := outcomes(t, rec, after); !slices.Equal(got, want) {
		t.Errorf("after %d of %v: states %q, want %q", after, rec.Calls(), got, want)
	}
}

func TestCrashKeepsWhatWasFlushedAndAnySubsetOfTheRest(t *testing.T) {
	dev := disktest.New(2 * sector)
	rec := dev.Record()
	write(t, dev, repeat('a', sector), 0)
	must(t, dev.Flush())
	write(t, dev, repeat('b', sector), 0)
	write(t, dev, repeat('c', sector), sector)
	write(t, dev, repeat('d', sector), 0)
	wantOutcomes(t, rec, 1, "--", "a-")
	wantOutcomes(t, rec, rec.Len(), "a-", "ac", "b-", "bc", "d-", "dc")
}

func TestCrashTearsAWriteAtAnySectors(t *testing.T) {
	dev := disktest.New(3 * sector)
	rec := dev.Record()
	write(t, dev, repeat('a', 3*sector), 0)
	wantOutcomes(t, rec, 1, "---", "--a", "-a-", "-aa", "a--", "a-a", "aa-", "aaa")
}

func TestUnflushedDiscardLeavesAnyBytes(t *testing.T) {
	dev := disktest.New(sector)
	write(t, dev, repeat('a', sector), 0)
	rec := dev.Record()
	must(t, dev.Discard(0, sector))
	wantOutcomes(t, rec, 1, "-", "0", "a")
}

func TestLostResizeLosesTheWritesBeyondIt(t *testing.T) {
	dev := disktest.New(sector)
	rec := dev.Record()
	must(t, dev.Resize(2*sector))
	write(t, dev, repeat('a', sector), sector)
	wantOutcomes(t, rec, 2, "-", "--", "-a")
}

func TestKillLeavesWritesReadableButNotDurable(t *testing.T) {
	dev := disktest.New(2 * sector)
	rec := dev.Record()
	write(t, dev, repeat('a', sector), 0)
	must(t, dev.Flush())
	write(t, dev, repeat('b', sector), sector)
	write(t, dev, repeat('c', sector), 0)

	dev, rec = rec.Kill(3)
	if !bytes.Equal(contents(t, dev), append(repeat('a', sector), repeat('b', sector)...)) {
		t.Error("the device does not hold just the first two writes")
	}
	wantOutcomes(t, rec, rec.Len(), "a-", "ab")
	must(t, dev.Flush())
	wantOutcomes(t, rec, rec.Len(), "ab")
}
