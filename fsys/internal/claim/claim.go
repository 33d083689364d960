// Package claim keeps a volume to one writer, whatever path each came by.
//
// A volume has two claim blocks: one for writers that hold a file lock, which
// already keeps them from each other, and one for writers that hold none. A
// block has a record, which says whose it is, and in another sector a beat,
// which its holder changes every second. A claim is dead after a silence, and a
// beat gives a lease that is shorter. Every change to the volume, the next beat
// too, leaves the process only under a lease. Four rules do the rest.
//
// A writer writes its record and then reads the other block. Of two writers on
// different blocks at least one sees the other, with no waiting.
//
// A write to the claim without a lease is a bid, and leaves only just after a
// look has found it due. A server with large blocks makes it rewrite what lies
// around it, and so it may undo a rival's bid. The bidder therefore waits until
// any such rival has written, and looks again: the last one wins.
//
// A holder whose lease has run out bids with a beat, and one who takes over a
// dead claim bids with a record. Each then looks for the other's write. A holder
// that is far from the disk says so in its record, and is waited for longer.
//
// A holder whose lease has run out must also prove that nobody has come and
// gone, by the traces that every writer leaves outside the claim.
//
// All parties must see each other's completed writes. No client can stop a write
// that is held up after it has left. If that was a beat, the holder writes
// nothing else until any successor has had time to show itself or to stop.
package claim

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// These times are part of the format: all who share a volume must agree on them.
const (
	beatInterval = time.Second
	lease        = layout.ClaimLease
	lapse        = 5 * time.Second // the silence after which a claim is dead
	settle       = layout.ClaimSettle
)

const pollInterval = 100 * time.Millisecond

// memoryLock is the lock of a device that no other process can reach. Whatever
// claim is found there is a copy, and nobody would see a heartbeat.
var memoryLock = disk.NewMemory(0).Info().Lock

// A site is a volume's claim blocks, as one party reaches them.
type site struct {
	whole disk.Device
	dev   disk.Device // whole, in the urgent lane
	sb    *layout.Superblock
	lock  string

	quickest *atomic.Int64 // the least time that a read of the blocks has taken
}

func newSite(dev disk.Device, sb *layout.Superblock) site {
	s := site{whole: dev, dev: disk.Lane{Urgent: true}.On(dev), sb: sb, lock: dev.Info().Lock, quickest: new(atomic.Int64)}
	s.quickest.Store(int64(lease))
	return s
}

// A slot is one claim block as it was read.
type slot struct {
	addr       layout.Addr
	block      []byte // zeros if unreadable
	unreadable bool
}

// slots are indexed by layout.ClaimLocked and layout.ClaimLockless.
type slots [layout.ClaimBlocks]slot

func (s slot) record() []byte { return s.block[:layout.ClaimBeatOffset] }
func (s slot) beat() []byte   { return s.block[layout.ClaimBeatOffset:][:disk.SectorSize] }

// beaten reports whether a block has had a beat since it was last freed.
func (s slot) beaten() bool { return !bytes.Equal(s.beat(), make([]byte, disk.SectorSize)) }

// read returns both blocks. One that cannot be read counts as damaged.
func (s site) read() (found slots, _ error) {
	began := time.Now()
	blocks, err := layout.ReadClaims(s.dev, s.sb)
	s.quickest.Store(min(s.quickest.Load(), int64(elapsed(began))))
	if err != nil {
		return found, err
	}
	for i, block := range blocks {
		found[i] = slot{addr: s.sb.Claim.Start + layout.Addr(i), block: block, unreadable: block == nil}
		if block == nil {
			found[i].block = make([]byte, layout.BlockSize)
		}
	}
	return found, nil
}

// held reports whether a block is anything but free. A damaged one is held by
// someone unknown, and lapses like any other.
func (s site) held(b slot) bool {
	c, err := layout.DecodeClaim(s.sb, b.addr, b.block)
	return err != nil || !c.Free()
}

// moved reports whether a block shows a live writer, given how it was before.
func (s site) moved(before, after slot) bool {
	return !bytes.Equal(before.block, after.block) && s.held(after)
}

// still returns a look that fails if a writer has moved since the blocks were before.
func (s site) still(before slots) func() error {
	return func() error {
		if s.lock == memoryLock {
			return nil
		}
		found, err := s.read()
		if err != nil {
			return err
		}
		return s.refuseMoved(before, found)
	}
}

func (s site) refuseMoved(before, after slots) error {
	for i := range after {
		if s.moved(before[i], after[i]) {
			return s.busy(after[i])
		}
	}
	return nil
}

// awaitSilence returns once no claim is alive, or fails on seeing one that is.
// It gives the blocks as last read.
func (s site) awaitSilence() (found slots, err error) {
	asked := time.Now()
	if found, err = s.read(); err != nil {
		return found, err
	}
	for seen := time.Now(); !s.dead(found[0], seen, asked) || !s.dead(found[1], seen, asked); {
		time.Sleep(pollInterval)
		before := found
		asked = time.Now()
		if found, err = s.read(); err != nil {
			return found, err
		}
		if err := s.refuseMoved(before, found); err != nil {
			return found, err
		}
	}
	return found, nil
}

// dead reports whether nobody holds a block that was the same at seen and at now.
func (s site) dead(b slot, seen, now time.Time) bool {
	c, err := layout.DecodeClaim(s.sb, b.addr, b.block)
	switch {
	case s.lock == memoryLock, now.Sub(seen) >= lapse:
		return true
	case err != nil:
		return false
	case c.Free(), c.Lock == layout.LockDigest(memoryLock):
		return true
	case s.lock == "" || c.Lock == layout.LockDigest(""):
		return false
	case c.Lock == layout.LockDigest(s.lock):
		return true // we have the lock, so its last holder is gone
	}
	// A copied image, or a reboot. The beat was timed by this host's own clock,
	// so the silence before we looked counts too.
	return c.Host == hostname() && now.Sub(c.Since) >= lapse && now.Sub(layout.BeatTime(b.block)) >= lapse
}

// busy returns the error that names a block's holder.
func (s site) busy(b slot) error {
	return busyError(s.holder(b))
}

func (s site) holder(b slot) string {
	if c, err := layout.DecodeClaim(s.sb, b.addr, b.block); err == nil && !c.Free() {
		return c.String()
	}
	return "another writer"
}

// A busyError names the holder of a live claim.
type busyError string

func (e busyError) Error() string {
	return fmt.Sprintf("in use by %s; unmount it or let that finish", string(e))
}

func (busyError) Unwrap() error { return syscall.EBUSY }
