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
// dev open. What must be durable, the caller must have flushed.
//
// Whatever was read before Acquire, sb too, may be a previous writer's past.
func Acquire(dev disk.Device, sb *layout.Superblock, holder string) (disk.Device, error) {
	s := newSite(dev, sb)
	before, err := s.awaitSilence()
	if err != nil {
		return nil, err
	}
	a := &arrival{site: s, seen: before, own: layout.ClaimLocked, other: layout.ClaimLockless}
	if s.lock == "" {
		a.own, a.other = a.other, a.own
	}
	var left *traces
	if s.lock != memoryLock {
		left = s.sightTraces()
	}
	addr := before[a.own].addr
	mine := slot{addr: addr, block: s.newClaim(holder).Encode(sb, addr)}
	asked, err := a.writeRecord(a.own, mine.block)
	if err == nil && s.lock != memoryLock {
		err = a.contest(mine, before[a.own], asked)
	}
	if err == nil {
		err = a.evict()
	}
	if err != nil {
		return nil, err
	}
	t, err := beginTenure(a, mine, left, asked)
	if err != nil {
		return nil, err
	}
	return newGuard(t), nil
}

// An arrival is a writer on its way to holding the claim.
type arrival struct {
	site
	own, other int   // which block is for its kind of writer, and which is not
	seen       slots // the blocks as it last found or left them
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
	if s.lock == "" { // a late beat in a file overwrites nobody
		c.Delay = s.fresh()
	}
	return c
}

// write bids to put p at the start of a block.
func (a *arrival) write(index int, p []byte) (asked time.Time, err error) {
	b := &a.seen[index]
	asked, err = a.bid(a.still(a.seen), p, b.addr.Offset())
	b.block = append(bytes.Clone(p), b.block[len(p):]...)
	return asked, err
}

// writeRecord bids with the record of block, and leaves the beat alone.
func (a *arrival) writeRecord(index int, block []byte) (time.Time, error) {
	if !a.seen[index].unreadable { // a bad sector heals only if it is written whole
		block = block[:layout.ClaimBeatOffset]
	}
	return a.write(index, block)
}

// await lets the time pass that a bid needs, and the time in which the holder of
// displaced, if it has just woken, could make one that rests on an earlier look.
func (a *arrival) await(asked time.Time, displaced slot) error {
	if a.lock == "" {
		// A remote write may still be on its way until it is flushed.
		if err := a.dev.Flush(); err != nil {
			return err
		}
	}
	wait := cover(asked)
	if c, err := layout.DecodeClaim(a.sb, displaced.addr, displaced.block); err == nil {
		wait = max(wait, c.Grace())
	}
	time.Sleep(wait)
	return nil
}

// contest finds out whether anyone has moved since the bid that put the record of
// mine over that of displaced.
func (a *arrival) contest(mine, displaced slot, asked time.Time) error {
	if a.lock == "" {
		if err := a.await(asked, displaced); err != nil {
			return err
		}
	}
	after, err := a.read()
	if err != nil {
		return err
	}
	own, other := after[a.own], after[a.other]
	switch {
	case !bytes.Equal(own.record(), mine.record()):
		return a.busy(own)
	case !bytes.Equal(own.beat(), displaced.beat()):
		// Its holder has woken. Our record stays, to keep others out until that
		// one has noticed.
		return a.busy(displaced)
	case a.moved(a.seen[a.other], other):
		a.withdraw(mine)
		return a.busy(other)
	}
	return nil
}

// withdraw frees the block that holds mine. If that fails, the record lapses.
func (a *arrival) withdraw(mine slot) {
	if _, err := a.bid(func() error { return a.holds(mine) }, layout.FreeClaim(a.sb, mine.addr), mine.addr.Offset()); err == nil {
		_ = a.publish()
	}
}

// evict frees the block of the other kind of writer, which was found dead or
// free. That tells its holder, if it was only asleep, that it has been replaced.
func (a *arrival) evict() error {
	dead := a.seen[a.other]
	free := layout.FreeClaim(a.sb, dead.addr)
	if bytes.Equal(dead.block, free) {
		return nil
	}
	if a.held(dead) {
		asked, err := a.writeRecord(a.other, free)
		if err == nil && a.mayWake(dead) {
			err = a.await(asked, dead)
		}
		if err != nil {
			return err
		}
		after, err := a.read()
		if err != nil {
			return err
		}
		if !bytes.Equal(after[a.other].beat(), dead.beat()) {
			return a.busy(dead) // our own record stays, as in contest
		}
	}
	if _, err := a.write(a.other, free); err != nil {
		return err
	}
	return a.publish()
}

// mayWake reports whether the holder of a dead claim could be only asleep.
func (s site) mayWake(dead slot) bool {
	c, err := layout.DecodeClaim(s.sb, dead.addr, dead.block)
	return err == nil && s.lock != memoryLock && c.Lock != layout.LockDigest(memoryLock)
}

// publish completes the freeing of a block. Under a lock that needs no flush: a
// claim that a power cut brings back is only a dead one.
func (s site) publish() error {
	if s.lock != "" {
		return nil
	}
	return s.dev.Flush()
}

// holds returns errLost unless the record of mine is on the device. It reads the
// beat too, so that a device that writes behind must have completed the last.
func (s site) holds(mine slot) error {
	now := slot{block: make([]byte, layout.ClaimBeatOffset+disk.SectorSize)}
	if _, err := s.dev.ReadAt(now.block, mine.addr.Offset()); err != nil {
		return err
	}
	if !bytes.Equal(now.record(), mine.record()) {
		return errLost
	}
	return nil
}
