package claim

import (
	"bytes"
	"crypto/rand"
	"os"
	"sync"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// Acquire claims a volume for writing, and returns the device through which to
// do it. holder says what for, such as "mounted on /mnt". If another writer is
// alive the error names it, and wraps EBUSY. Acquire takes a second to tell
// that, and five to outwait a dead writer whose lock it has not inherited.
//
// The device keeps the claim alive, and is a disk.Resizer if dev is. Once the
// claim is lost, or has run out and cannot be renewed, or a write or a flush
// has failed, it writes nothing more. Its Close releases the claim and leaves
// dev open; the caller must have flushed.
//
// Whatever was read before Acquire, sb too, may be a previous writer's past.
func Acquire(dev disk.Device, sb *layout.Superblock, holder string) (disk.Device, error) {
	s := newSite(dev, sb)
	before, asked, err := s.awaitSilence()
	if err != nil {
		return nil, err
	}
	own, other := layout.ClaimLocked, layout.ClaimLockless
	if s.lock == "" {
		own, other = other, own
	}
	block := s.newClaim(holder).Encode(sb, before[own].addr)
	mine := slot{addr: before[own].addr, block: block}
	if err := s.writeRecord(before[own], block); err != nil {
		return nil, err
	}
	if s.lock != memoryLock {
		if err := s.contest(mine, before[own], before[other], asked); err != nil {
			return nil, err
		}
	}
	if err := s.evict(before[other]); err != nil {
		return nil, err
	}
	return newGuard(s, mine)
}

var hostname = sync.OnceValue(func() string {
	name, _ := os.Hostname() // a claim can do without
	return name[:min(len(name), layout.MaxClaimHost)]
})

func (s site) newClaim(holder string) layout.Claim {
	c := layout.Claim{Lock: layout.LockDigest(s.lock), Holder: holder}
	if s.lock == memoryLock {
		c.Token[0] = 1 // so that the same calls write the same bytes
		return c
	}
	copy(c.Token[:], rand.Text())
	c.Host, c.PID, c.Since = hostname(), uint32(os.Getpid()), time.Now()
	return c
}

// writeRecord puts the record of block over old, and leaves the beat alone.
func (s site) writeRecord(old slot, block []byte) error {
	if !old.unreadable { // a bad sector heals only if it is written whole
		block = block[:layout.ClaimBeatOffset]
	}
	_, err := s.dev.WriteAt(block, old.addr.Offset())
	return err
}

// contest finds out whether anyone has moved since asked, when the blocks were
// own and other. The record of mine has just been written over own.
func (s site) contest(mine, own, other slot, asked time.Time) error {
	if s.lock == "" {
		// A remote write may still be on its way until it is flushed.
		if err := s.dev.Flush(); err != nil {
			return err
		}
		if elapsed(asked) < settle {
			time.Sleep(settle)
		} else {
			// We were too slow for a rival's pause to cover, and may have
			// overwritten a winner, whose lease must now run out.
			time.Sleep(lapse)
		}
	}
	after, err := s.read()
	if err != nil {
		return err
	}
	ownNow, otherNow := after[0], after[1]
	if ownNow.addr != own.addr {
		ownNow, otherNow = otherNow, ownNow
	}
	switch {
	case !bytes.Equal(ownNow.record(), mine.record()):
		return s.busy(ownNow)
	case !bytes.Equal(ownNow.beat(), own.beat()):
		// The holder that we displaced has woken. Our record stays, to keep
		// others out until it has noticed.
		return s.busy(own)
	case s.moved(other, otherNow):
		_ = s.free(own.addr) // if this fails, the record lapses
		return s.busy(otherNow)
	}
	return nil
}

// evict frees the block of the other kind of writer, which was found dead or
// free. That tells its holder, if it was only asleep, that it has been replaced.
func (s site) evict(dead slot) error {
	free := layout.FreeClaim(s.sb, dead.addr)
	if bytes.Equal(dead.block, free) {
		return nil
	}
	if s.held(dead) {
		if err := s.writeRecord(dead, free); err != nil {
			return err
		}
		after, err := s.read()
		if err != nil {
			return err
		}
		if !bytes.Equal(after[dead.addr-s.sb.Claim.Start].beat(), dead.beat()) {
			return s.busy(dead) // our own record stays, as in contest
		}
	}
	return s.free(dead.addr)
}

// free gives a block the bytes that mkfs gave it. Under a lock that needs no
// flush: a claim that a power cut brings back is only a dead one.
func (s site) free(addr layout.Addr) error {
	if _, err := s.dev.WriteAt(layout.FreeClaim(s.sb, addr), addr.Offset()); err != nil || s.lock != "" {
		return err
	}
	return s.dev.Flush()
}

// elapsed returns the time since t by the clock that has moved more. The
// monotonic one stands still while the machine is suspended.
func elapsed(t time.Time) time.Duration {
	now := time.Now()
	return max(now.Sub(t), now.Round(0).Sub(t.Round(0)))
}
