package claim

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
)

func TestUnderALockOpenAndCloseNeitherWaitNorFlush(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("a")
		v.takes(0, 0, func() { v.must(v.acquire(p, "").Close()) })
		if n := p.count(disktest.Flush); n != 0 {
			v.Errorf("%d flushes", n)
		}
		v.wantFree()
	})
}

func TestInMemoryAClaimIsThreeCallsAndAlwaysTheSameBytes(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path(memoryLock)
		g := v.acquire(p, "")
		first := v.claims()
		time.Sleep(time.Hour)
		v.must(g.Close())
		if r, w, f := p.count(disktest.Read), p.count(disktest.Write), p.count(disktest.Flush); r != 1 || w != 2 || f != 0 {
			v.Errorf("%d reads, %d writes, %d flushes", r, w, f)
		}
		v.wantFree()
		if v.acquire(p, ""); !bytes.Equal(v.claims(), first) {
			v.Error("the second claim differs")
		}
	})
}

func TestASecondWriterIsRefusedAndToldWhoHasTheVolume(t *testing.T) {
	eachPair(t, func(v volume, first, second *path) {
		g := v.acquire(first, "mounted on /mnt\x1b")
		time.Sleep(time.Minute)
		v.takes(0, beatInterval+pollInterval, func() {
			_, err := Acquire(second, v.sb, "")
			v.wantBusy(err, " on "+hostname()+" (mounted on /mnt\ufffd)")
		})
		if n := second.count(disktest.Write); n != 0 {
			v.Errorf("it wrote %d times", n)
		}
		if got := layout.ReadHolder(v.medium, v.sb); !bytes.Contains([]byte(got), []byte("/mnt")) {
			v.Errorf("the holder is %q", got)
		}
		v.must(write(g))
	})
}

func TestACleanHandoverTakesUnderASecond(t *testing.T) {
	eachPair(t, func(v volume, first, second *path) {
		g := v.acquire(first, "")
		time.AfterFunc(200*time.Millisecond, func() { _ = g.Close() })
		v.takes(200*time.Millisecond, time.Second, func() { v.must(v.acquire(second, "").Close()) })
		v.wantFree()
	})
}

func TestADeadWritersClaimLapses(t *testing.T) {
	eachPair(t, func(v volume, first, second *path) {
		v.abandon(first)
		v.takes(lapse, lapse+time.Second, func() { v.must(v.acquire(second, "").Close()) })
		v.wantFree()
	})
}

func TestATakeoverAllowsForTheDelayThatTheClaimStatesUpToALease(t *testing.T) {
	for stated, allowed := range map[time.Duration]time.Duration{2 * time.Second: 2 * time.Second, time.Hour: lease} {
		for _, lock := range []string{"", "a"} {
			withVolume(t, func(v volume) {
				addr := v.sb.Claim.Start + layout.ClaimLockless
				v.poke(layout.Claim{Token: [16]byte{1}, Delay: stated}.Encode(v.sb, addr), addr.Offset())
				v.takes(lapse+allowed+settle, lapse+allowed+2*settle, func() { v.acquire(v.path(lock), "") })
			})
		}
	}
}

func TestAClaimThatMustBeDeadIsTakenAtOnce(t *testing.T) {
	for _, c := range []struct {
		first, second string
		later         time.Duration
	}{{"a", "a", 0}, {"a", "rebooted", lapse}, {memoryLock, "a", 0}, {"a", memoryLock, 0}, {"", memoryLock, 0}} {
		withVolume(t, func(v volume) {
			v.abandon(v.path(c.first))
			time.Sleep(c.later)
			v.takes(0, 0, func() { v.must(v.acquire(v.path(c.second), "").Close()) })
			v.wantFree()
		})
	}
}

func TestAnotherHostsClockIsNotBelieved(t *testing.T) {
	withVolume(t, func(v volume) {
		old := layout.Claim{Token: [16]byte{1}, Lock: layout.LockDigest("a"), Host: "not " + hostname()}
		v.poke(old.Encode(v.sb, v.sb.Claim.Start), v.sb.Claim.Start.Offset())
		v.takes(lapse, lapse+time.Second, func() { v.acquire(v.path("b"), "") })
	})
}

func TestADamagedOrUnreadableClaimCostsOnlyAWait(t *testing.T) {
	for _, lock := range []string{"", "a", memoryLock} {
		for i := range int64(2 * layout.ClaimBlocks) {
			withVolume(t, func(v volume) {
				p, at := v.path(lock), v.sb.Claim.Start.Offset()+i/2*layout.BlockSize
				v.poke(bytes.Repeat([]byte{0xff}, layout.BlockSize), at)
				var bad atomic.Bool // until the whole block is written
				bad.Store(i%2 == 1)
				p.intercept(func(c disktest.Call) error {
					if c.Op == disktest.Write && c.Off == at && c.Length == layout.BlockSize {
						bad.Store(false)
					}
					if bad.Load() && c.Off < at+layout.BlockSize && at < c.Off+c.Length {
						return syscall.EIO
					}
					return nil
				})
				reader, err := Watch(p, v.sb)
				v.must(err)
				v.must(read(reader))
				v.takes(0, lapse+time.Second, func() { v.must(v.acquire(p, "").Close()) })
				v.wantFree()
			})
		}
	}
}

func TestAnUnreadableDeviceIsNotADamagedClaim(t *testing.T) {
	withVolume(t, func(v volume) {
		p := v.path("")
		p.intercept(func(disktest.Call) error { return syscall.EIO })
		v.takes(0, 0, func() {
			if _, err := Acquire(p, v.sb, ""); !errors.Is(err, syscall.EIO) {
				v.Error(err)
			}
		})
	})
}

// jitter delays each of a path's calls by up to most.
func jitter(p *path, seed uint64, most time.Duration) {
	var mu sync.Mutex
	rng := rand.New(rand.NewPCG(seed, 0))
	p.intercept(func(disktest.Call) error {
		mu.Lock()
		d := time.Duration(rng.Int64N(int64(most)))
		mu.Unlock()
		time.Sleep(d)
		return nil
	})
}

func TestOfWritersStartedTogetherAtMostOneCanWrite(t *testing.T) {
	const rounds = 600
	undecided := 0
	for seed := range uint64(rounds) {
		withVolume(t, func(v volume) {
			if seed%5 == 0 {
				v.abandon(v.path([]string{"", "old"}[seed%2]))
			}
			locks := [][]string{{"", ""}, {"a", ""}, {"", "", "a"}}[seed%3]
			latency := []time.Duration{time.Millisecond, 30 * time.Millisecond, 100 * time.Millisecond, 600 * time.Millisecond}[seed%4]
			var winners []disk.Device
			var mu sync.Mutex
			var wg sync.WaitGroup
			for i, lock := range locks {
				p := v.path(lock)
				jitter(p, seed<<2|uint64(i), latency)
				wg.Go(func() {
					g, err := Acquire(p, v.sb, "")
					if err == nil {
						v.Cleanup(func() { _ = g.Close() })
						mu.Lock()
						defer mu.Unlock()
						winners = append(winners, g)
					}
				})
			}
			wg.Wait()
			if len(winners) > 1 {
				v.Fatalf("seed %d: %d writers got in", seed, len(winners))
			}
			if len(winners) == 0 {
				undecided++
			}
		})
	}
	if undecided > rounds/20 {
		t.Errorf("nobody got in, in %d rounds of %d", undecided, rounds)
	}
}

func TestASlowRivalOutwaitsTheWriterThatItOverwrote(t *testing.T) {
	withVolume(t, func(v volume) {
		slow := v.path("")
		var once sync.Once
		slow.intercept(func(c disktest.Call) error {
			if c.Op == disktest.Write {
				once.Do(func() { time.Sleep(2200 * time.Millisecond) })
			}
			return nil
		})
		done := make(chan struct{})
		go func() {
			g, err := Acquire(slow, v.sb, "")
			if err == nil {
				defer func() { _ = g.Close() }()
			}
			done <- struct{}{}
		}()
		time.Sleep(time.Millisecond)
		quick := v.acquire(v.path(""), "")
		<-done
		if err := write(quick); !errors.Is(err, errLost) {
			v.Errorf("the first could still write when the second was done: %v", err)
		}
	})
}
