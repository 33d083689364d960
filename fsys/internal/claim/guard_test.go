package claim

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

func TestAWriterThatSleptGoesOnIfNobodyCame(t *testing.T) {
	for _, lock := range []string{"", "a"} {
		withVolume(t, func(v volume) {
			p := v.path(lock)
			g := v.acquire(p, "")
			p.freeze(time.Hour)
			time.Sleep(time.Hour)
			v.must(errors.Join(write(g), g.Flush(), read(g), g.Close()))
			v.wantFree()
		})
	}
}

func TestAWriterThatWasReplacedStopsEvenIfItsSuccessorHasLeft(t *testing.T) {
	for _, leaves := range []bool{false, true} {
		eachPair(t, func(v volume, first, second *path) {
			old := v.acquire(first, "")
			first.freeze(time.Minute)
			successor := v.acquire(second, "")
			if leaves {
				v.must(successor.Close())
			}
			time.Sleep(time.Minute)
			writes := first.count(disktest.Write)
			for _, err := range []error{write(old), old.Flush(), old.Discard(dataOffset, 4), read(old), old.Close()} {
				if !errors.Is(err, errLost) {
					v.Errorf("got %v", err)
				}
			}
			if first.count(disktest.Write) != writes {
				v.Error("it wrote again")
			}
			if !leaves {
				v.must(errors.Join(write(successor), successor.Flush()))
			}
		})
	}
}

// The sleeper wakes at each step of the takeover in turn.
func TestAWriterThatWakesDuringATakeoverNeverSharesTheVolume(t *testing.T) {
	for wake := lapse; wake < lapse+1500*time.Millisecond; wake += 15 * time.Millisecond {
		eachPair(t, func(v volume, first, second *path) {
			old := v.acquire(first, "")
			first.freeze(wake)
			second.intercept(func(disktest.Call) error {
				time.Sleep(40 * time.Millisecond)
				return nil
			})
			successor, err := Acquire(second, v.sb, "")
			if err != nil {
				v.wantBusy(err, "in use")
				return
			}
			defer func() { _ = successor.Close() }()
			if leased, failure := old.(*guard).state(); leased && failure == nil {
				v.Errorf("waking after %v, both may write", wake)
			}
		})
	}
}

func TestAFlushThatOutlastsTheClaimFails(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("")
		g := v.acquire(p, "")
		p.freeze(time.Minute)
		flushed := make(chan error)
		go func() { flushed <- g.Flush() }()
		v.acquire(v.path(""), "")
		if err := <-flushed; !errors.Is(err, errLost) {
			v.Errorf("got %v", err)
		}
	})
}

func TestALeaseThatCannotBeRenewedStopsWrites(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("")
		g := v.acquire(p, "")
		p.intercept(func(c disktest.Call) error {
			if c.Op == disktest.Read {
				return syscall.ENXIO
			}
			return nil
		})
		time.Sleep(lease - time.Millisecond)
		v.must(write(g))
		time.Sleep(2 * time.Millisecond)
		if err := write(g); !errors.Is(err, syscall.ENXIO) {
			v.Errorf("got %v", err)
		}
	})
}

func TestADeviceSlowerThanTheLeaseIsRefused(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("a")
		p.intercept(func(disktest.Call) error {
			time.Sleep(lease)
			return nil
		})
		if _, err := Acquire(p, v.sb, ""); !errors.Is(err, errTooSlow) {
			v.Errorf("got %v", err)
		}
	})
}

func TestAfterAFailedWriteOrFlushNothingMoreIsWritten(t *testing.T) {
	for _, op := range []disktest.Op{disktest.Write, disktest.Flush} {
		withVolume(t, func(v volume) {
			p := v.path("a")
			g := v.acquire(p, "")
			p.intercept(func(c disktest.Call) error {
				if c.Op == op {
					return syscall.ENOSPC
				}
				return nil
			})
			_, _ = write(g), g.Flush()
			p.intercept(nil)
			calls := p.count(disktest.Write) + p.count(disktest.Flush)
			time.Sleep(time.Minute)
			v.must(read(g))
			for _, err := range []error{write(g), g.Flush(), g.Close()} {
				if !errors.Is(err, syscall.ENOSPC) {
					v.Errorf("after a failed %v: %v", op, err)
				}
			}
			if p.count(disktest.Write)+p.count(disktest.Flush) != calls {
				v.Errorf("it went on after a failed %v", op)
			}
		})
	}
}

func TestTheGuardResizesOnlyIfItsDeviceDoes(t *testing.T) {
	withVolume(t, func(v volume) {
		g := v.acquire(v.medium, "")
		v.must(g.(disk.Resizer).Resize(2 << 20))
		v.must(g.Close())
		if size := g.Info().Size; size != 2<<20 || write(g) == nil {
			v.Errorf("the size is %d, or a write after Close succeeded", size)
		}
		if _, ok := v.acquire(v.path("a"), "").(disk.Resizer); ok {
			v.Error("it offers what the device lacks")
		}
	})
}
