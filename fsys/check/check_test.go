package check_test

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func says(text string) func(check.Finding) bool {
	return func(f check.Finding) bool { return strings.Contains(f.Text, text) }
}

func TestCheckWritesNothingAndAcceptsAJournal(t *testing.T) {
	im := dirtyImage(t)
	recording := im.dev.Record()
	report := im.check(check.Options{Data: true})
	if report.Err() != nil || !report.Dirty || recording.Len() > 0 {
		t.Errorf("error %v, dirty %t, calls %v", report.Err(), report.Dirty, recording.Calls())
	}
}

func TestReportCountsWhatIsInUse(t *testing.T) {
	f := volumetest.New(t, 1<<20)
	f.WriteFile("f", volumetest.Bytes(1, 3*blockSize))
	report := shut(t, f).check(check.Options{})
	if report.UsedInodes != 2 || report.UsedBlocks != 3 || report.Dirty {
		t.Errorf("got %+v, want 2 inodes and 3 blocks of a closed volume", report)
	}
}

func TestOnlyADataCheckReadsData(t *testing.T) {
	im := cleanImage(t)
	addr := im.firstExtent("/files/plain").Start + 2
	im.zero(addr, addr+1)
	must(t, im.check(check.Options{}).Err())
	faults := im.check(check.Options{Data: true}).Faults
	wantFinding(t, faults, "/files/plain", "8192 bytes at offset 8192")
	if len(faults) != 1 || !blames(addr)(faults[0]) || faults[0].Inode != im.ino("/files/plain") {
		t.Errorf("got %q, want one fault in block %d", faults, addr)
	}
}

func TestTheEchoesOfDamageAreOneFault(t *testing.T) {
	im := cleanImage(t)
	leaves := im.nodes("/wide", 0)
	im.zero(leaves...)
	faults := im.check(check.Options{}).Faults
	wantFinding(t, faults, "/wide", "directory tree")
	if wantFinding(t, faults, "", "cut off 60 of the inodes"); len(faults) != len(leaves)+1 {
		t.Errorf("got %q for %d damaged blocks", faults, len(leaves))
	}
}

func TestAnOlderSuperblockIsNoFault(t *testing.T) {
	base := cleanImage(t)
	for _, addr := range []layout.Addr{0, base.sb.Last()} {
		im, newer := base.clone(t), *base.sb
		newer.Sequence, newer.Label = newer.Sequence+1, "renamed"
		must(t, newer.WriteCopies(im.dev, addr))
		must(t, im.check(check.Options{}).Err())
	}
}

func TestAHugeEmptyVolumeTakesFewReads(t *testing.T) {
	im := shut(t, volumetest.New(t, 64<<40))
	var bytes int64
	report, err := check.Run(t.Context(), disktest.Intercept(im.dev, func(c disktest.Call) error {
		bytes += c.Length
		return nil
	}), check.Options{Data: true})
	must(t, err)
	if report.Err() != nil || bytes > 1<<20 {
		t.Errorf("read %d bytes, and found %v", bytes, report.Err())
	}
}

func TestProgressRisesWithinItsTotal(t *testing.T) {
	f := volumetest.New(t, 16<<20)
	for _, name := range []string{"a", "b", "c", "d"} {
		f.WriteFile(name, make([]byte, 2<<20))
	}
	var done []int64
	shut(t, f).check(check.Options{Data: true, Progress: func(p check.Progress) {
		if done = append(done, p.Done); p.Done > p.Total || p.Total > 9<<20 {
			t.Errorf("got %+v", p)
		}
	}})
	if len(done) < 4 || !slices.IsSorted(done) {
		t.Errorf("got %v", done)
	}
}

func TestWhatIsNoImageIsAnError(t *testing.T) {
	for _, repair := range []bool{false, true} {
		if _, err := check.Run(t.Context(), disk.NewMemory(1<<20), check.Options{Repair: repair}); !errors.Is(err, layout.ErrNotImage) {
			t.Errorf("got %v", err)
		}
	}
}

// unreadable fails each read of one block until it is written, like a bad sector.
func unreadable(dev disk.Device, addr layout.Addr) disk.Device {
	healed := false
	return disktest.Intercept(dev, func(c disktest.Call) error {
		hit := c.Off <= addr.Offset() && addr.Offset() < c.Off+c.Length
		if healed = healed || hit && c.Op == disktest.Write; hit && !healed && c.Op == disktest.Read {
			return syscall.EIO
		}
		return nil
	})
}

func TestABadSectorIsDamageToItsBlockAlone(t *testing.T) {
	base := cleanImage(t)
	held := base.holdings()
	for _, addr := range []layout.Addr{
		0, base.sb.Last(), base.sb.State.Start, base.sb.Claim.Start, base.sb.Journal.Start,
		base.inodeBlock("/attrs/small"), base.nodes("/tall", 1)[0], base.firstExtent("/files/plain").Start + 1,
	} {
		im := base.clone(t)
		report, err := check.Run(t.Context(), unreadable(im.dev, addr), check.Options{Repair: true})
		if err != nil {
			t.Errorf("block %d: %v", addr, err)
			continue
		}
		must(t, report.Err())
		if !slices.ContainsFunc(report.Faults, blames(addr)) {
			t.Errorf("no fault names block %d: %q", addr, report.Faults)
		}
		im.wantOnlyLossOf(held.of(addr))
	}
}

func TestAFailingDeviceIsNotTakenForDamage(t *testing.T) {
	im := cleanImage(t)
	for _, lasting := range []bool{false, true} {
		for n := 1; ; n++ {
			dev := disktest.Fail(im.dev, disktest.Fault{Ops: disktest.Read, N: n, Lasting: lasting})
			report, err := check.Run(t.Context(), dev, check.Options{})
			if !dev.Failed() {
				break
			}
			if err == nil && (lasting || report.Err() != nil) || err != nil && !errors.Is(err, syscall.EIO) {
				t.Fatalf("read %d fails, lasting %t: got %+v and %v", n, lasting, report, err)
			}
		}
	}
}
