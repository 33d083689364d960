package mkfs_test

import (
	"errors"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/mkfs"
)

// A lockless device is one that others can reach, like a remote disk.
type lockless struct{ disk.Device }

func (d lockless) Info() disk.Info { return disk.Info{Size: d.Device.Info().Size} }

func fillWith(name string) mkfs.Options {
	return mkfs.Options{Fill: func(v fsys.Volume) error { return fsys.NewFS(v).WriteFile(name, contentsOf(400), 0o644) }}
}

func TestAWriterWhoComesDuringAFormatEitherStopsItOrIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outcomes := map[string]int{}
		for n := 1; ; n++ {
			dev := lockless{disktest.New(1 << 20)}
			noError(t, mkfs.Format(dev, fillWith("old")))
			var writer *fsys.Engine
			calls := 0
			err := mkfs.Format(disktest.Intercept(dev, func(disktest.Call) error {
				if calls++; calls == n {
					writer, _ = fsys.Open(dev, fsys.Options{}) // nil if it is refused
				}
				return nil
			}), fillWith("new"))
			if calls < n {
				break
			}

			outcome, want := "refused", []string{"new"}
			if writer != nil {
				noError(t, errors.Join(fsys.NewFS(writer).WriteFile("late", contentsOf(400), 0o644), writer.Close()))
				outcome, want = "came after", []string{"new", "late"}
			}
			if writer != nil && errors.Is(err, syscall.EBUSY) {
				outcome, want, err = "stopped it", []string{"old", "late"}, nil
			}
			noError(t, err)
			report, err := check.Run(t.Context(), dev, check.Options{Data: true})
			noError(t, err)
			for _, name := range want {
				_, missing := filesOf(t, dev).Stat(name)
				err = errors.Join(err, missing)
			}
			if err = errors.Join(err, report.Err()); err != nil {
				t.Fatalf("a writer at call %d %s: %v", n, outcome, err)
			}
			outcomes[outcome]++
		}
		if len(outcomes) != 3 {
			t.Errorf("outcomes %v, want some of each of three", outcomes)
		}
	})
}

func TestAFailedFormatLeavesNoCopyOfAShorterVolume(t *testing.T) {
	dev := disk.NewMemory(2 << 20)
	short, err := disk.NewWindow(dev, 0, 1<<20)
	noError(t, err)
	noError(t, mkfs.Format(short, mkfs.Options{}))
	if err := mkfs.Format(dev, mkfs.Options{Fill: func(fsys.Volume) error { return syscall.EDOM }}); !errors.Is(err, syscall.EDOM) {
		t.Fatal(err)
	}
	if _, err := layout.ReadSuperblock(short); !errors.Is(err, layout.ErrNotImage) {
		t.Errorf("got %v", err)
	}
}

func TestAnUnreadableClaimBlockDoesNotHideAWriterInTheOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := lockless{disktest.New(1 << 20)}
		noError(t, mkfs.Format(dev, fillWith("old")))
		sb, err := layout.ReadSuperblock(dev)
		noError(t, err)
		var writer *fsys.Engine
		err = mkfs.Format(disktest.Intercept(dev, func(c disktest.Call) (err error) {
			if c.Op == disktest.Read && c.Off == (sb.Claim.Start+layout.ClaimLocked).Offset() {
				return syscall.EIO
			}
			if c.Op == disktest.Write && writer == nil {
				writer, err = fsys.Open(dev, fsys.Options{})
			}
			return err
		}), fillWith("new"))
		if closeErr := writer.Close(); !errors.Is(err, syscall.EBUSY) || closeErr != nil {
			t.Fatalf("the format gave %v, and the writer %v", err, closeErr)
		}
		_, err = filesOf(t, dev).Stat("old")
		noError(t, err)
	})
}

// Through a server with large blocks, a beat carries the superblock as it was.
func TestAFormatWaitsForTheBeatOfAWriterThatHasJustWoken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := lockless{disktest.New(1 << 20)}
		noError(t, mkfs.Format(dev, fillWith("old")))
		sb, err := layout.ReadSuperblock(dev)
		noError(t, err)
		addr := sb.Claim.Start + layout.ClaimLockless
		sleeper := layout.Claim{Token: [16]byte{1}, Lock: layout.LockDigest(""), Delay: time.Second}
		_, err = dev.WriteAt(sleeper.Encode(sb, addr), addr.Offset())
		noError(t, err)
		unit := make([]byte, 64<<10)
		_, err = dev.ReadAt(unit, 0)
		noError(t, err)
		copy(unit[addr.Offset()+layout.ClaimBeatOffset:], layout.EncodeBeat(1, time.Now()))

		landed := make(chan error, 1)
		beat := sync.OnceFunc(func() {
			time.AfterFunc(sleeper.Delay+499*time.Millisecond, func() {
				_, err := dev.WriteAt(unit, 0)
				landed <- err
			})
		})
		err = mkfs.Format(disktest.Intercept(dev, func(c disktest.Call) error {
			if c.Op == disktest.Write && c.Off == 0 {
				beat()
			}
			return nil
		}), fillWith("new"))
		if noError(t, <-landed); !errors.Is(err, syscall.EBUSY) {
			t.Fatalf("the format gave %v", err)
		}
		report, err := check.Run(t.Context(), dev, check.Options{Data: true})
		noError(t, err)
		noError(t, report.Err())
		_, err = filesOf(t, dev).Stat("old")
		noError(t, err)
	})
}
