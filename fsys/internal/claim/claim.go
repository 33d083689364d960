// Package claim keeps a volume to one writer, whatever path each came by.
//
// A volume has two claim blocks: one for writers that hold a file lock, which
// already keeps them from each other, and one for writers that hold none. A
// block has a record, which says whose it is, and in another sector a beat,
// which its holder changes every second. Three rules do the work.
//
// A writer writes its record and then reads the other block. Of two writers on
// different blocks at least one sees the other, with no waiting.
//
// A writer with no lock then pauses, and reads its own record back. Any rival
// that also found the block free has written by then, and the last one wins.
//
// A holder writes its beat and then reads its record; one who takes over a dead
// claim writes the record and then reads the beat. Again at least one sees the
// other. So a beat that finds the record intact gives a lease, shorter than the
// silence that a successor must wait out, and the holder writes only under it.
//
// None of this needs a flush, only that all parties see each other's completed
// writes. It cannot stop a write that stalls on its way for longer than the
// lease, nor two writers with different locks who start in the same instant:
// in each case the loser stops at its next beat.
package claim

import (
	"bytes"
	"fmt"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// These times are part of the format: all who share a volume must agree on them.
const (
	beatInterval = time.Second
	lease        = 4 * time.Second        // how long a beat lets its holder write
	lapse        = 5 * time.Second        // the silence after which a claim is dead
	settle       = 500 * time.Millisecond // the pause of a writer with no lock
)

const pollInterval = 100 * time.Millisecond

// memoryLock is the lock of a device that no other process can reach. Whatever
// claim is found there is a copy, and nobody would see a heartbeat.
var memoryLock = disk.NewMemory(0).Info().Lock

// A site is a volume's claim blocks, as one party reaches them.
type site struct {
	dev  disk.Device
	sb   *layout.Superblock
	lock string
}

func newSite(dev disk.Device, sb *layout.Superblock) site {
	return site{dev: dev, sb: sb, lock: dev.Info().Lock}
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

// read returns both blocks. One that cannot be read, on a device that otherwise
// can, counts as damaged: a bad sector here must not cost the volume.
func (s site) read() (found slots, err error) {
	buf := make([]byte, len(found)*layout.BlockSize)
	_, err = s.dev.ReadAt(buf, s.sb.Claim.Start.Offset())
	if err != nil {
		if _, probe := s.dev.ReadAt(buf[:layout.BlockSize], 0); probe != nil {
			return found, err
		}
	}
	for i := range found {
		b := slot{addr: s.sb.Claim.Start + layout.Addr(i), block: buf[i*layout.BlockSize:][:layout.BlockSize]}
		if err != nil {
			if _, again := s.dev.ReadAt(b.block, b.addr.Offset()); again != nil {
				b.unreadable = true
				clear(b.block)
			}
		}
		found[i] = b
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

// awaitSilence returns once no claim is alive, or fails on seeing one that is.
// It gives the blocks as last read, and when that read began.
func (s site) awaitSilence() (found slots, asked time.Time, err error) {
	asked = time.Now()
	if found, err = s.read(); err != nil {
		return found, asked, err
	}
	for seen := time.Now(); !s.dead(found[0], seen, asked) || !s.dead(found[1], seen, asked); {
		time.Sleep(pollInterval)
		before := found
		asked = time.Now()
		if found, err = s.read(); err != nil {
			return found, asked, err
		}
		for i := range found {
			if s.moved(before[i], found[i]) {
				return found, asked, s.busy(found[i])
			}
		}
	}
	return found, asked, nil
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
