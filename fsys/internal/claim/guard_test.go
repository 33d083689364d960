package claim

import (
	"bytes"
	"errors"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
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

// Whoever came has left the claim as the sleeper had it.
func TestAWriterThatSleptFindsTheTracesOfWhoeverCame(t *testing.T) {
	junk := make([]byte, layout.BlockSize)
	junk[0] = 1
	for name, come := range map[string]func(v volume, g disk.Device){
		"a writer": func(v volume, _ disk.Device) { v.poke(junk, v.sb.Journal.Start.Offset()) },
		"mkfs":     func(v volume, _ disk.Device) { v.poke(junk, 0) },
		"a repair that has yet to write": func(v volume, _ disk.Device) {
			block := layout.Claim{Token: [16]byte{1}}.Encode(v.sb, v.sb.Claim.Start)
			copy(block[layout.ClaimBeatOffset:], layout.EncodeBeat(1, time.Now()))
			v.poke(block, v.sb.Claim.Start.Offset())
		},
		"a writer, after the journal has moved": func(v volume, g disk.Device) {
			larger, err := layout.Plan(2*layout.MinBlocks, 0, 0)
			v.must(err)
			moved := *v.sb
			moved.Geometry = larger
			v.must(moved.WriteCopies(g, 0))
			v.poke(junk, v.sb.Journal.Start.Offset()) // which is free space now
			v.sleep(g)
			v.must(write(g))
			v.poke(bytes.Repeat([]byte{2}, layout.BlockSize), moved.Journal.Start.Offset())
		},
	} {
		withVolume(t, func(v volume) {
			g := v.acquire(v.path(""), "")
			for _, own := range []layout.Addr{0, v.sb.Journal.Start} {
				_, err := g.WriteAt(bytes.Repeat([]byte{3}, layout.BlockSize), own.Offset())
				v.must(err)
			}
			v.sleep(g)
			v.must(write(g))
			come(v, g)
			v.sleep(g)
			if readErr, writeErr := read(g), write(g); !errors.Is(readErr, errLost) || !errors.Is(writeErr, errLost) {
				t.Errorf("after %s: got %v and %v", name, readErr, writeErr)
			}
		})
	}
}

// sleep stops the holder of g for a minute.
func (v volume) sleep(g disk.Device) {
	g.(*guard).whole.(*path).freeze(time.Minute)
	time.Sleep(time.Minute + time.Millisecond)
}

// A server with large blocks makes a rival's bid put back the beat that it had read.
func TestAWriterThatWakesSeesABidThatUndoesItsBeat(t *testing.T) {
	withVolume(t, func(v volume) {
		g := v.acquire(v.path(""), "")
		addr := v.sb.Claim.Start + layout.ClaimLockless
		rival := layout.Claim{Token: [16]byte{1}}.Encode(v.sb, addr)
		g.(*guard).grant(terms{})
		time.AfterFunc(settle-time.Millisecond, func() { v.poke(rival, addr.Offset()) })
		if err := write(g); !errors.Is(err, errLost) {
			v.Errorf("got %v", err)
		}
	})
}

func TestATakeoverSeesABeatThatUndoesItsBid(t *testing.T) {
	for _, lock := range []string{"", "a"} {
		withVolume(t, func(v volume) {
			v.abandon(v.path(""))
			woken := v.claims()[layout.BlockSize:]
			woken[layout.ClaimBeatOffset]++
			time.AfterFunc(lapse+settle-time.Millisecond, func() { v.poke(woken, (v.sb.Claim.Start + 1).Offset()) })
			_, err := Acquire(v.path(lock), v.sb, "")
			v.wantBusy(err, "killed")
		})
	}
}

// The successor whose record the beat overwrote has left no trace yet.
func TestABeatThatMayHaveLandedLateHoldsWritesBackForALapse(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("")
		g := v.acquire(p, "")
		var landed time.Time
		var once sync.Once
		p.intercept(func(c disktest.Call) error {
			if c.Op == disktest.Write {
				once.Do(func() {
					time.Sleep(lapse)
					landed = time.Now()
				})
			}
			return nil
		})
		time.Sleep(lapse)
		v.must(write(g))
		if waited := time.Since(landed); waited < lapse || waited > lapse+beatInterval {
			v.Errorf("it wrote %v after the beat", waited)
		}
	})
}

// A writer with a file lock begins the moment that it finds the claim free.
func TestAClaimIsNotFreedWhileAWriteMayBeOnItsWay(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("")
		g := v.acquire(p, "")
		v.must(write(g))
		flushes := p.count(disktest.Flush)
		p.intercept(func(c disktest.Call) error {
			if c.Op == disktest.Write && p.count(disktest.Flush) == flushes {
				v.Error("the claim was written ahead of a flush")
			}
			return nil
		})
		v.must(g.Close())
		v.wantFree()
	})
}
